# What nav2_loopback.launch.py changes in Nav2's own parameters, so that two robots run on two cores.

controller_server:
  ros__parameters:
    FollowPath:  # far lighter than MPPI
      plugin: nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController

planner_server:
  ros__parameters:
    costmap_update_timeout: 5.0     # a busy machine needs over a second after a recovery

bt_navigator:
  ros__parameters:
    default_server_timeout: 1000    # a busy machine misses the stock 20 ms, and the drive aborts
    wait_for_service_timeout: 10000

loopback_simulator:
  ros__parameters:
    autostart_node: true            # after Kilted it is a lifecycle node
    publish_clock: false
    base_frame_id: base_link        # with a single frame, the robot needs no model
    scan_frame_id: base_link
    update_duration: 0.04
    scan_range_max: 3.0             # a long, dense scan holds up the simulator's TF
    scan_angle_increment: 0.1
    scan_publish_dur: 0.5
