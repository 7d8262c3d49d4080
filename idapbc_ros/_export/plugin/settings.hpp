// The node's parameters, checked and stored for the step. No ROS is in this file.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <string>
#include <utility>
#include <variant>
#include <vector>

#include "law.h"

namespace IDAPBC_PACKAGE
{

// The default's type is the parameter's.
using Value = std::variant<bool, std::int64_t, double, std::string, std::vector<double>>;

struct Parameter
{
  std::string name;
  Value fallback;
  std::string description;
  double lower, upper;
  std::vector<Value> choices;
  // Its place in law_parameters, or -1 if the step has no use for it.
  std::ptrdiff_t offset;
  // The joint whose target this is, or -1. Only a target and the pose can change while running.
  int target_of;
};

// parameters(), reason_texts(), and the constants whose names start with k.
#include "tables.inc"

inline std::string number(double value, const std::string & format = "g")
{
  char text[400];
  std::snprintf(text, sizeof text, ("%" + format).c_str(), value != value ? +NAN : value);
  return text;
}

inline std::string shown(const Value & value)
{
  if (const auto * text = std::get_if<std::string>(&value)) return *text;
  if (const auto * truth = std::get_if<bool>(&value)) return *truth ? "true" : "false";
  if (const auto * whole = std::get_if<std::int64_t>(&value)) return std::to_string(*whole);
  if (const auto * real = std::get_if<double>(&value)) return number(*real);
  std::string listed;
  for (const double item : std::get<std::vector<double>>(value)) listed += (listed.empty() ? "" : ", ") + number(item);
  return "[" + listed + "]";
}

inline const Parameter * find_parameter(const std::string & name)
{
  for (const auto & parameter : parameters())
    if (parameter.name == name) return &parameter;
  return nullptr;
}

// Each function that can refuse returns the cause, or else an empty text.
class Settings
{
public:
  Settings()
  {
    law_defaults(&step);
    for (const auto & parameter : parameters()) values_.push_back(parameter.fallback);
  }

  std::string set(const Parameter & parameter, Value value)
  {
    const std::string must = "the parameter " + parameter.name + " must be ";
    const std::string found = ", not " + shown(value);
    if (const auto * usual = std::get_if<std::vector<double>>(&parameter.fallback)) {
      const auto * items = std::get_if<std::vector<double>>(&value);
      if (!items || items->size() != usual->size())
        return must + "a list of " + std::to_string(usual->size()) + " numbers" + found;
      for (const double item : *items)
        if (!within(parameter, item)) return must + range(parameter) + ", not " + number(item);
    }
    if (std::holds_alternative<double>(parameter.fallback))
      if (const auto * whole = std::get_if<std::int64_t>(&value)) value = static_cast<double>(*whole);
    if (value.index() != parameter.fallback.index()) {
      const char * const kinds[] = {"bool", "int", "float", "str"};
      return must + "a " + kinds[parameter.fallback.index()] + found;
    }
    const auto & choices = parameter.choices;
    const auto chosen = std::find(choices.begin(), choices.end(), value);
    if (!choices.empty() && chosen == choices.end()) {
      std::string listed;
      for (const auto & choice : choices) listed += (listed.empty() ? "" : ", ") + shown(choice);
      return must + "one of " + listed + found;
    }
    double size = static_cast<double>(chosen - choices.begin());
    if (const auto * truth = std::get_if<bool>(&value)) size = *truth;
    if (const auto * whole = std::get_if<std::int64_t>(&value)) size = static_cast<double>(*whole);
    if (const auto * real = std::get_if<double>(&value)) size = *real;
    const bool is_list = std::holds_alternative<std::vector<double>>(value);
    if (!is_list && !within(parameter, size)) return must + range(parameter) + found;
    store(parameter, size);
    values_[static_cast<std::size_t>(&parameter - parameters().data())] = value;
    return "";
  }

  const Value & value(const Parameter & parameter) const
  {
    return values_[static_cast<std::size_t>(&parameter - parameters().data())];
  }

  // The name must be one of parameters().
  template <class T>
  const T & get(const std::string & name) const
  {
    return std::get<T>(value(*find_parameter(name)));
  }

  // Judge the values together.
  std::string problem() const
  {
    if (get<bool>("bringup_check")) return "bringup_check needs the Python node; launch without the plugin";
    if (!get<std::string>("record").empty()) return "record needs the Python node; launch without the plugin";
    law_runner runner;
    const char * const refused = law_init(&runner, &step);
    if (!refused) return "";
    const std::string name = refused;
    if (name == "swing_up") return "swing_up is on, but this controller has no swing-up";
    if (name == "engage") return "engage is safe_region, but this controller has no safe region";
    return "the parameter " + name + " is out of range";
  }

  law_parameters step;

private:
  static bool within(const Parameter & parameter, double size)
  {
    return parameter.lower <= size && size <= parameter.upper;
  }

  static std::string range(const Parameter & parameter)
  {
    return "from " + number(parameter.lower) + " to " + number(parameter.upper);
  }

  void store(const Parameter & parameter, double size)
  {
    if (parameter.offset < 0) return;
    char * const place = reinterpret_cast<char *>(&step) + parameter.offset;
    if (std::holds_alternative<double>(parameter.fallback)) {
      std::memcpy(place, &size, sizeof size);
    } else {
      const int whole = static_cast<int>(size);
      std::memcpy(place, &whole, sizeof whole);
    }
  }

  std::vector<Value> values_;
};

}  // namespace IDAPBC_PACKAGE
