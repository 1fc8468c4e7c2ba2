# Every parameter of the synthesis and repair nodes, at its default. Copy this file, edit it, and
#   ros2 launch netsynth_ros deploy.launch.py params_file:=my.yaml
# A value here overrides that of a stored mission, so delete the lines that you do not change.
# Lengths are metres and times seconds. "none" switches a setting off.

/**/synthesis_node:
  ros__parameters:
    # What a plan must meet. A change at run time leads to a repair.
    k: 3                      # sensors that must cover a floor cell
    sensing_radius: 6.0
    comm_radius: 12.0
    coverage: 0.98            # share of the floor that must be k-covered
    clearance: 0.25           # radius of the placing robot
    min_separation: 0.3       # least distance between two nodes
    base: none                # [x, y] of a gateway that must be part of the network
    base_storey: none         # in a building, the name of the base's storey, in quotes
    # reach: none             # base: where a robot can drive; anywhere; inside: for drawings.
    #                           With none it is base, and that must be the whole site.
    occupied_threshold: 50    # least occupancy that is not free

    preset: none              # "ideal" has the paper's rules; a value here overrides a preset's
    # speck_area: 0.1         # islands of unknown cells up to this many m² are free
    # target_radius: 0.2      # radius of what is to be sensed
    # node_radius: 0.1        # radius of a node on the floor; 0 if robots can drive over it
    # tolerance: 0.25         # how far from its goal a node may land
    # radio: path_loss        # path_loss, line_of_sight or disk
    # thickness_loss: 20.0    # further dB for each metre of a wall beyond its first 0.5 m
    # storey_loss: 10.0       # dB for each slab of a building

    max_dop: none             # worst dilution of precision that counts as covered
    budget: none              # cover the most floor with at most this many nodes
    path_loss_exponent: 2.5
    wall_loss: 5.0            # dB for each wall, under path_loss
    link_margin: 0.0          # dB that a link must have to spare
    connectivity: 1           # 2 keeps the network whole after any one loss
    max_hops: none            # most links from a node to the base
    area: none                # mask file that marks the floor to cover
    keepout: none             # mask file that marks where no node may be placed
    fov: 360.0                # degrees
    node_types: none          # a YAML file, or its text

    # Where the map lies on the Earth, for GIS tools. If it is left out, the state file's is kept.
    # datum: none             # [latitude, longitude, radians from east to the x axis]

    # How to search.
    method: auto              # auto, search, smc, milp or paper
    time_limit: none          # seconds; by default 10 for each storey, and more on a large site
    work: none                # a work budget in place of the time limit
    seed: 0
    workers: none             # searches side by side; by default one for each core
    scheduler: none           # address of a Dask scheduler, such as tcp://10.0.0.2:8786

    # The mission.
    # building: office.yaml   # in place of the map topic; the launch file sets it from map:=
    # state_file: ~/a.json    # by default netsynth/state.json in ROS_HOME; "none" keeps none
    mission: resume           # resume, new or force
    lock_paths: true          # area, keepout and node_types are fixed at start-up
    claim_timeout: 120.0      # a claim that is not renewed for this long expires
    unreachable_radius: 1.0   # new goals keep this far from one that could not be reached
    # driven: tracks.csv      # ways that robots have driven, which show passages that the map lacks
    hold_back: true           # while the map grows, keep back the goals that it may undo
    quiet_time: 20.0          # mapping has ended after this long without new floor
    settle_time: 0.1          # changes closer together than this are repaired as one
    worker_grace: 20.0        # time with no sign of life after which the solver counts as hung
    view_rate: 20.0           # mean kB/s that one RViz topic may take; raise it on a fast link

    # Trips, for robots that state a capacity.
    order: sight              # sight: see the floor soonest; finish: end soonest; nearest
    depot: none               # [x, y] where robots reload; by default the base
    drop_time: 10.0           # how long a drop takes, and a reload, to plan trips by
    reload_time: 60.0

    # Readings on netsynth/link_readings.
    sensitivity: none         # least dBm that a receiver needs; with none, only strong readings count
    link_window: 5.0          # a verdict on a link needs three readings over this long
    link_lifetime: 300.0      # older readings are stale

/**/repair_node:
  ros__parameters:
    heartbeat_timeout: 10.0   # 0 turns the watch off
    require_heartbeats: true  # false, for mixed hardware: a node that never speaks is not lost

/**/web_node:                 # started by web:=true
  ros__parameters:
    web_address: 127.0.0.1    # 0.0.0.0 is all addresses
    web_port: 8780            # 0 takes any free port
    web_hosts: ""             # further host names that viewers use, separated by commas
    web_token_file: ""        # by default netsynth/web_token in ROS_HOME; made if it is missing
