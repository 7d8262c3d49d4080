<?xml version="1.0"?>
<!-- A rotary pendulum the size of a desktop rig. Its arm has stops a quarter turn to either side. -->
<robot name="desktop">
  <link name="world"/>
  <link name="base">
    <visual>
      <origin xyz="0 0 0.08"/>
      <geometry><box size="0.08 0.08 0.16"/></geometry>
    </visual>
  </link>
  <link name="arm">
    <inertial>
      <origin xyz="0.04 0 0"/>
      <mass value="0.06"/>
      <inertia ixx="1e-6" iyy="5e-5" izz="5e-5" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0.045 0 0" rpy="0 1.5707963267948966 0"/>
      <geometry><cylinder radius="0.004" length="0.1"/></geometry>
    </visual>
  </link>
  <link name="pole">
    <inertial>
      <origin xyz="0 0 0.07"/>
      <mass value="0.025"/>
      <inertia ixx="4.1e-5" iyy="4.1e-5" izz="3e-7" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <origin xyz="0 0 0.07"/>
      <geometry><cylinder radius="0.005" length="0.14"/></geometry>
    </visual>
  </link>
  <joint name="mount" type="fixed">
    <parent link="world"/>
    <child link="base"/>
  </joint>
  <joint name="motor" type="revolute">
    <parent link="base"/>
    <child link="arm"/>
    <origin xyz="0 0 0.17"/>
    <axis xyz="0 0 1"/>
    <limit lower="-1.5708" upper="1.5708" effort="0.1" velocity="100"/>
    <dynamics damping="2e-4"/>
  </joint>
  <joint name="hinge" type="continuous">
    <parent link="arm"/>
    <child link="pole"/>
    <origin xyz="0.095 0 0"/>
    <axis xyz="1 0 0"/>
    <dynamics damping="1e-5"/>
  </joint>
</robot>
