<?xml version="1.0" encoding="UTF-8"?>
<!-- A Fast DDS profile for radio links that lose packets. Every ROS process on every host must use
     it, because a process that has it also receives no larger datagram. See docs/fleet.md. -->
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
      <userTransports>
        <transport_id>small_datagrams</transport_id>
      </userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
    </rtps>
  </participant>
</profiles>
