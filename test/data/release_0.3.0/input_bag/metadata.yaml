rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 11800000000
  files:
  - duration:
      nanoseconds: 11800000000
    message_count: 180
    path: input_bag.mcap
    starting_time:
      nanoseconds_since_epoch: 100000000000
  message_count: 180
  relative_file_paths:
  - input_bag.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 100000000000
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 60
    topic_metadata:
      name: /odom
      offered_qos_profiles: ''
      serialization_format: cdr
      type: nav_msgs/msg/Odometry
      type_description_hash: 
        RIHS01_3cc97dc7fb7502f8714462c526d369e35b603cfc34d946e3f2eda2766dfec6e0
  - message_count: 60
    topic_metadata:
      name: /bearings
      offered_qos_profiles: ''
      serialization_format: cdr
      type: hybrid_belief_ros/msg/BearingArray
      type_description_hash: 
        RIHS01_da7a45d69195c268c69d8b467f8efa3b9752efdd67825ff5d9a332aeb48dcb4e
  - message_count: 60
    topic_metadata:
      name: /classifications
      offered_qos_profiles: ''
      serialization_format: cdr
      type: hybrid_belief_ros/msg/ClassificationArray
      type_description_hash: 
        RIHS01_2c3934b5c12448d56375ac0d3e9f921b2c9c9f569c2ed1d13167d92c0e2d9eff
  version: 8
