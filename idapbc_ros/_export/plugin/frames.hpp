// The frames of a robot on wheels, by the rule of idapbc_ros/_host/frames.py. No ROS is in this file.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "settings.hpp"

#if LAW_HAS_WHEELS

namespace IDAPBC_PACKAGE
{

inline std::string prefix_of(const std::string & given, const std::string & space)
{
  std::string prefix;
  for (const char letter : given) prefix += letter == '~' ? space : std::string(1, letter);
  const std::size_t first = prefix.find_first_not_of('/');
  return first == prefix.npos ? "" : prefix.substr(first, prefix.find_last_not_of('/') + 1 - first) + "/";
}

inline const std::vector<double> * find_link(const std::string & name)
{
  for (const auto & [each, pose] : links())
    if (each == name) return &pose;
  return nullptr;
}

struct Frames
{
  Frames(const Settings & settings, const std::string & space)
  {
    const std::string & given = settings.get<std::string>("base_frame_id");
    const std::string prefix = prefix_of(settings.get<std::string>("tf_frame_prefix"), space);
    const std::size_t slash = given.rfind('/');
    const std::size_t head = find_link(given) || slash == given.npos ? 0 : slash + 1;
    const std::string own = prefix + given.substr(0, head), name = given.substr(head);
    const std::vector<double> * const found = find_link(name);
    odom = prefix + settings.get<std::string>("odom_frame_id");
    footprint = own + (found || name.empty() ? kFootprint : name);
    root = own + links().front().first;
    child = found ? prefix + given : footprint;
    link = found ? *found : std::vector<double>(7);
    root_first = found || (given.empty() && !settings.get<bool>("enable_odom_tf"));
  }

  std::string odom, footprint, root, child;
  std::vector<double> link;
  bool root_first;
};

}  // namespace IDAPBC_PACKAGE

#endif
