<?xml version="1.0"?>
<?xml-model href="http://download.ros.org/schema/package_format3.xsd" schematypens="http://www.w3.org/2001/XMLSchema"?>
<package format="3">
  <name>gyroless_attitude</name>
  <version>0.1.0</version>
  <description>Attitude and angular velocity from accelerometers and a magnetometer, with no gyroscope.</description>
  <maintainer email="maintainers@users.noreply.gyrolessattitude.example">Gyrolessattitude maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>rclpy</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>std_srvs</exec_depend>
  <exec_depend>tf2_msgs</exec_depend>
  <exec_depend>visualization_msgs</exec_depend>
  <exec_depend>ament_index_python</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>ros2launch</exec_depend>
  <exec_depend>ros2run</exec_depend>

  <!-- Only replay.launch.py and rviz:=true need these. -->
  <exec_depend>ros2bag</exec_depend>
  <exec_depend>rosbag2</exec_depend>
  <exec_depend>rosbag2_interfaces</exec_depend>
  <exec_depend condition="$ROS_DISTRO == humble">rosbag2_storage_mcap</exec_depend>
  <exec_depend>rviz2</exec_depend>

  <!-- rosdep has no pip key for numba, and its apt key is of no use on Ubuntu 24.04. See docs/install.md. -->
  <exec_depend condition="$ROS_DISTRO == humble">python3-numba</exec_depend>
  <exec_depend condition="$ROS_DISTRO != humble">python3-pip</exec_depend>

  <!-- Bags also need rosbags from pip, lz4 and zstandard, though not in the nodes. rosdep's python3-rosbags-pip is left
       out, since it makes `rosdep install` fail on Ubuntu 24.04 unless pip may change the system's packages. -->
  <exec_depend>python3-matplotlib</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-pymap3d</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-tqdm</exec_depend>
  <exec_depend>python3-transforms3d</exec_depend>
  <exec_depend>python3-yaml</exec_depend>

  <test_depend>python3-hypothesis</test_depend>
  <test_depend>python3-psutil</test_depend>
  <test_depend>python3-pytest</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
