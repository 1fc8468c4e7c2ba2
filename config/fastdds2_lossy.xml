<?xml version="1.0" encoding="UTF-8"?>
<!-- For radio links that are thin and lose packets, with Fast DDS 2.14 (ROS 2 Jazzy).
     Every ROS process on every host must use it. See docs/fleet.md. -->
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>small_datagrams</transport_id>
      <type>UDPv4</type>
      <!-- A datagram of the default 64 kB travels as 44 packets, and is lost if any one is. One of
           this size fits in a single packet, so that only what is lost is sent again. -->
      <maxMessageSize>1400</maxMessageSize>
    </transport_descriptor>
  </transport_descriptors>

  <participant profile_name="lossy" is_default_profile="true">
    <rtps>
      <userTransports><transport_id>small_datagrams</transport_id></userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
      <!-- The views share 56 kB/s. Keep that under half of what the thinnest link carries. -->
      <flow_controller_descriptor_list>
        <flow_controller_descriptor>
          <name>views</name>
          <scheduler>ROUND_ROBIN</scheduler>
          <max_bytes_per_period>5600</max_bytes_per_period>
          <period_ms>100</period_ms>
        </flow_controller_descriptor>
      </flow_controller_descriptor_list>
    </rtps>
  </participant>

  <!-- A lost packet is noticed after 0.2 s, and not after the default 3 s. -->
  <data_writer profile_name="default" is_default_profile="true">
    <times><heartbeatPeriod><sec>0</sec><nanosec>200000000</nanosec></heartbeatPeriod></times>
  </data_writer>

  <!-- Sent in one burst, these would fill the link's queue and starve the robots. Under a
       namespace, put it in front of each name. -->
  <data_writer profile_name="/netsynth/floor">
    <qos><publishMode><kind>ASYNCHRONOUS</kind><flow_controller_name>views</flow_controller_name></publishMode></qos>
    <times><heartbeatPeriod><sec>0</sec><nanosec>200000000</nanosec></heartbeatPeriod></times>
  </data_writer>
  <data_writer profile_name="/netsynth/markers">
    <qos><publishMode><kind>ASYNCHRONOUS</kind><flow_controller_name>views</flow_controller_name></publishMode></qos>
    <times><heartbeatPeriod><sec>0</sec><nanosec>200000000</nanosec></heartbeatPeriod></times>
  </data_writer>
  <data_writer profile_name="/netsynth/ids">
    <qos><publishMode><kind>ASYNCHRONOUS</kind><flow_controller_name>views</flow_controller_name></publishMode></qos>
    <times><heartbeatPeriod><sec>0</sec><nanosec>200000000</nanosec></heartbeatPeriod></times>
  </data_writer>
  <data_writer profile_name="/netsynth/view/map">
    <qos><publishMode><kind>ASYNCHRONOUS</kind><flow_controller_name>views</flow_controller_name></publishMode></qos>
    <times><heartbeatPeriod><sec>0</sec><nanosec>200000000</nanosec></heartbeatPeriod></times>
  </data_writer>
  <data_writer profile_name="/netsynth/view/links">
    <qos><publishMode><kind>ASYNCHRONOUS</kind><flow_controller_name>views</flow_controller_name></publishMode></qos>
    <times><heartbeatPeriod><sec>0</sec><nanosec>200000000</nanosec></heartbeatPeriod></times>
  </data_writer>
</profiles>
