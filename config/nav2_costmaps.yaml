# Nav2's side of nav2.launch.py. Add these lines to the two costmaps in Nav2's parameter file.
# If a costmap has filters already, keep them in its list. If one is a speed filter, leave risk_speed
# out of both lists: each filter sends its own limit, and the last one sent wins.
# In a namespace, put that in front of each topic, as in /robot1/risk/speed_info.
global_costmap:
  global_costmap:
    ros__parameters:
      # There is no map -> odom while the robot is lost. Nav2 should wait for it, and not give up.
      initial_transform_timeout: 86400.0
      # The masks are padded to the size of the costmap that is published, so that must be current.
      always_send_full_costmap: true
      filters: [risk_keepout, risk_speed]
      risk_keepout:
        plugin: nav2_costmap_2d::KeepoutFilter
        filter_info_topic: /risk/global_keepout_info
      risk_speed:
        plugin: nav2_costmap_2d::SpeedFilter
        filter_info_topic: /risk/speed_info
        speed_limit_topic: /speed_limit

local_costmap:
  local_costmap:
    ros__parameters:
      # As this costmap rolls, its new ground gets the mask only each time that it is published.
      publish_frequency: 5.0
      # The masks are padded to the size of the costmap that is published, so that must be current.
      always_send_full_costmap: true
      filters: [risk_keepout, risk_speed]
      risk_keepout:
        plugin: nav2_costmap_2d::KeepoutFilter
        filter_info_topic: /risk/local_keepout_info
      risk_speed:
        plugin: nav2_costmap_2d::SpeedFilter
        filter_info_topic: /risk/speed_info
        speed_limit_topic: /speed_limit
