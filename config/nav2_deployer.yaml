# Every parameter of nav2_deployer, at its default. Run one in each robot's namespace:
#   ros2 run netsynth_ros nav2_deployer --ros-args -r __ns:=/robot1 --params-file my.yaml

/**/nav2_deployer:
  ros__parameters:
    robot: ""                     # unique name; empty means the host and node names
    fleet_namespace: ""           # the synthesis node's namespace, such as "/"; empty means ours
    release_service: release_node # std_srvs/Trigger that drops one node; {type} becomes its type
    capacity: none                # nodes in a full magazine: 8, or by type: "pir: 6, camera: 2"
    reload_service: ""            # std_srvs/Trigger at the depot; else a person calls ~/reloaded
    storey: ""                    # in a building, the storey that it is on; empty means the base's
    ride_service: ""              # netsynth_ros/Ride that takes it to another storey
    speed: 0.5                    # mean m/s, by which trips are planned
    drop_offset: [0.0, 0.0]       # where the node lands: metres forward and left of the robot
    carries: ""                   # node types on board, separated by commas; empty means all
    behavior_tree: ""             # passed on to NavigateToPose
    lock_paths: true              # behavior_tree is fixed at start-up
    drop_tolerance: 0.4           # a robot that stops farther than this from its spot drops nothing
    navigator_origin: none        # [x, y] of Nav2's frame in the fleet's, where tf2 cannot tell
    navigator_yaw: 0.0            # the angle of that frame, in radians
    navigator_frame: map          # and its name
    navigation_timeout: 300.0     # seconds for one drive
    navigation_attempts: 2        # drives before a goal counts as unreachable
    release_timeout: 30.0         # seconds for the release to answer
    reload_timeout: 600.0         # seconds for the reload to answer
    ride_timeout: 600.0           # seconds for a ride to answer
    retry_delay: 1.0              # seconds to wait before asking again
    max_failures: 5               # failed goals in a row that halt the robot until ~/resume
    journal_file: ""              # keeps reports and the count of nodes; empty means one in ROS_HOME
