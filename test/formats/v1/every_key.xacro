<robot name="every_key" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:macro name="part" params="name type parent link axis mass height">
    <link name="${link}">
      <inertial>
        <origin xyz="0 0 ${height}"/>
        <mass value="${mass}"/>
        <inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0"/>
      </inertial>
    </link>
    <joint name="${name}" type="${type}">
      <parent link="${parent}"/>
      <child link="${link}"/>
      <axis xyz="${axis}"/>
    </joint>
  </xacro:macro>
  <link name="world"/>
  <xacro:part name="slider" type="prismatic" parent="world" link="cart" axis="1 0 0" mass="1" height="0"/>
  <xacro:part name="hinge" type="continuous" parent="cart" link="pole" axis="0 1 0" mass="$(arg bob)" height="0.6"/>
  <xacro:part name="clamp" type="prismatic" parent="pole" link="weight" axis="0 0 1" mass="0.1" height="0"/>
  <xacro:part name="spin" type="continuous" parent="world" link="rotor" axis="0 0 1" mass="0.2" height="0"/>
</robot>
