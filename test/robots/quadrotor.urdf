<?xml version="1.0"?>
<!-- A quadrotor, which a chain of six joints leaves free to fly. -->
<robot name="quadrotor">
  <link name="world"/>
  <link name="along_x"/>
  <link name="along_y"/>
  <link name="along_z"/>
  <link name="yawed"/>
  <link name="pitched"/>
  <link name="body"><inertial><mass value="1"/><inertia ixx="0.01" iyy="0.01" izz="0.018" ixy="0" ixz="0" iyz="0"/></inertial></link>
  <joint name="x" type="prismatic"><parent link="world"/><child link="along_x"/><axis xyz="1 0 0"/></joint>
  <joint name="y" type="prismatic"><parent link="along_x"/><child link="along_y"/><axis xyz="0 1 0"/></joint>
  <joint name="z" type="prismatic"><parent link="along_y"/><child link="along_z"/><axis xyz="0 0 1"/></joint>
  <joint name="yaw" type="continuous"><parent link="along_z"/><child link="yawed"/><axis xyz="0 0 1"/></joint>
  <joint name="pitch" type="continuous"><parent link="yawed"/><child link="pitched"/><axis xyz="0 1 0"/></joint>
  <joint name="roll" type="continuous"><parent link="pitched"/><child link="body"/><axis xyz="1 0 0"/></joint>
</robot>
