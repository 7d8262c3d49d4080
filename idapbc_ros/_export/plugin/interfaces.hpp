// Which of the manager's interfaces are ours. Their types are template arguments, so that no ROS is in this file.
#pragma once

#include <array>
#include <cmath>
#include <cstring>
#include <string>
#include <vector>

#include "loop.hpp"
#include "values.hpp"

namespace IDAPBC_PACKAGE
{

// A regular expression for the state interfaces that the step can use. The manager deactivates a
// controller when any component that it reads from fails, so it must match no others.
inline std::string state_pattern()
{
  std::string joints;
  for (const std::string joint : law_encoder_names) {
    joints += joints.empty() ? "(" : "|";
    for (const char letter : joint) {
      if (std::strchr("^$\\.*+?()[]{}|", letter)) joints += '\\';
      joints += letter;
    }
  }
  const char * const imu = LAW_HAS_IMU ? "|.*/(orientation|angular_velocity|linear_acceleration)\\.[xyzw]" : "";
  return joints + ")/(position|velocity)" + imu;
}

// Return the manager's InterfaceConfiguration for them. Only a release with no patterns is asked for
// all, which is its one way to give velocities just where the hardware has them.
template <class Configuration, class Type = decltype(Configuration::type), Type pattern = Type::REGEX>
Configuration state_claim(int)
{
  return {pattern, {state_pattern()}};
}

template <class Configuration>
Configuration state_claim(long)
{
  return {decltype(Configuration::type)::ALL, {}};
}

// Where each of our joints and inputs is among the manager's interfaces.
class Wiring
{
public:
  // Return what is missing, or else an empty text. A velocity may be missing: it is estimated.
  template <class States, class Drives>
  std::string connect(const States & states, const Drives & drives, const std::vector<std::string> & wanted)
  {
    drives_.clear();
    for (const auto & name : wanted) {
      drives_.push_back(index_of(drives, name));
      if (drives_.back() != kNone && !takes_fractions(drives[drives_.back()]))
        return "the command interface '" + name + "' must be a double or a float32";
    }
    for (std::size_t i = 0; i < positions_.size(); i++) {
      const std::string joint = law_encoder_names[i];
      positions_[i] = index_of(states, joint + "/position");
      velocities_[i] = index_of(states, joint + "/velocity");
      if (positions_[i] == kNone) return "the hardware gives the joint '" + joint + "' no position";
    }
    imu_.fill(kNone);
    return LAW_HAS_IMU ? connect_imu(states) : "";
  }

  template <class States>
  void read(const States & states, Readings & sensed) const
  {
    const auto at = [&](std::size_t place) -> double {
      return place < states.size() ? value_of(states[place]) : NAN;
    };
    for (std::size_t i = 0; i < sensed.q.size(); i++)
      sensed.q[i] = at(positions_[i]), sensed.qd[i] = at(velocities_[i]);
    for (std::size_t i = 0; i < imu_.size(); i++) sensed.imu[i] = at(imu_[i]);
  }

  // Return whether every drive that we still hold took its command.
  template <class Drives>
  bool write(Drives & drives, const Commands & command) const
  {
    bool written = true;
    for (std::size_t i = 0; i < drives_.size(); i++)
      if (drives_[i] < drives.size()) written &= assign(drives[drives_[i]], command[i]);
    return written;
  }

private:
  static constexpr std::size_t kNone = static_cast<std::size_t>(-1);

  template <class Interfaces>
  static std::size_t index_of(const Interfaces & interfaces, const std::string & name)
  {
    for (std::size_t i = 0; i < interfaces.size(); i++)
      if (interfaces[i].get_name() == name) return i;
    return kNone;
  }

  // The IMU is the one sensor that has a gyro. It may lack an orientation, or an accelerometer.
  template <class States>
  std::string connect_imu(const States & states)
  {
    const std::string gyro = "/angular_velocity.x";
    std::vector<std::string> sensors;
    for (const auto & state : states) {
      const std::string name = state.get_name();
      const std::size_t end = name.rfind(gyro);
      if (end != std::string::npos) sensors.push_back(name.substr(0, end));
    }
    if (sensors.size() != 1)
      return "the hardware must give one IMU, and gives " + std::to_string(sensors.size());
    std::size_t next = 0;
    for (const std::string part : {"/orientation.", "/angular_velocity.", "/linear_acceleration."})
      for (const char axis : std::string(next ? "xyz" : "xyzw"))
        imu_[next++] = index_of(states, sensors[0] + part + axis);
    return "";
  }

  std::array<std::size_t, LAW_NUM_ENCODERS> positions_{}, velocities_{};
  std::array<std::size_t, 10> imu_{};
  std::vector<std::size_t> drives_;
};

}  // namespace IDAPBC_PACKAGE
