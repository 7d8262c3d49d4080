// Telling a misspelt parameter from someone else's, by the node's rule. No ROS is in this file.
#pragma once

#include <algorithm>
#include <cstddef>
#include <string>
#include <vector>

#include "settings.hpp"

namespace IDAPBC_PACKAGE
{

// A UTF-8 name in lower case, with one '?' for each character that is not ASCII.
inline std::string plain(const std::string & name)
{
  std::string letters;
  for (const char letter : name) {
    const auto byte = static_cast<unsigned char>(letter);
    if (byte >= 0xC0) letters += '?';
    if (byte < 0x80) letters += 'A' <= byte && byte <= 'Z' ? static_cast<char>(byte - 'A' + 'a') : letter;
  }
  return letters;
}

// The length of the longest common subsequence.
inline std::size_t shared_letters(const std::string & first, const std::string & second)
{
  std::vector<std::size_t> above(second.size() + 1), row(second.size() + 1);
  for (const char letter : first) {
    for (std::size_t j = 0; j < second.size(); j++)
      row[j + 1] = letter == second[j] ? above[j] + 1 : std::max(above[j + 1], row[j]);
    above = row;
  }
  return above.back();
}

// Whether two names match but for one letter, or in most letters.
inline bool alike(const std::string & first, const std::string & second)
{
  const std::size_t shared = shared_letters(first, second);
  const bool one_slip = shared + 1 >= std::max(first.size(), second.size());
  return one_slip || 200 * shared >= kAlikePercent * (first.size() + second.size());
}

inline bool looks_like_ours(const std::string & name)
{
  for (const char * const group : kGroups)
    if (name.rfind(group, 0) == 0) return true;
  for (const auto & parameter : parameters())
    if (alike(plain(name), plain(parameter.name))) return true;
  return false;
}

// Return what is wrong with a name, if it looks like one of ours and is not. ROS would ignore it.
inline std::string misspelling(const std::string & name)
{
  if (find_parameter(name) || !looks_like_ours(name)) return "";
  const auto likeness = [&name](const Parameter & parameter) {
    return static_cast<double>(shared_letters(plain(name), plain(parameter.name))) /
           static_cast<double>(name.size() + parameter.name.size());
  };
  const auto nearest = std::max_element(
    parameters().begin(), parameters().end(),
    [&](const Parameter & a, const Parameter & b) { return likeness(a) < likeness(b); });
  return "unknown parameter '" + name + "'; did you mean '" + nearest->name + "'?";
}

}  // namespace IDAPBC_PACKAGE
