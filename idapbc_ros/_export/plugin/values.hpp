// Reading and writing one of ros2_control's loaned interfaces, in every release from Humble on.
// The types are template arguments, so that no ROS is in this file. Of two overloads, the one that
// takes an int is used if the release has what it names.
#pragma once

#include <cmath>
#include <cstdint>
#include <type_traits>
#include <utility>

namespace IDAPBC_PACKAGE
{

// Return use(zero), where zero has the interface's type. Any other type would make ros2_control throw.
template <class Interface, class Use, class Type = decltype(std::declval<Interface>().get_data_type()),
  auto = Type::FLOAT32, auto = Type::INT32>
auto in_its_type(const Interface & interface, Use && use, int)
{
  const Type type = interface.get_data_type();
  if (type == Type::DOUBLE) return use(0.0);
  if (type == Type::FLOAT32) return use(0.0f);
  if (type == Type::INT32) return use(std::int32_t{});
  if (type == Type::UINT32) return use(std::uint32_t{});
  if (type == Type::INT16) return use(std::int16_t{});
  if (type == Type::UINT16) return use(std::uint16_t{});
  if (type == Type::INT8) return use(std::int8_t{});
  if (type == Type::UINT8) return use(std::uint8_t{});
  return use(false);
}

template <class Interface, class Use>
auto in_its_type(const Interface &, Use && use, long)
{
  return use(0.0);
}

// Jazzy added get_optional, which is empty if the value is locked. Lyrical removed get_value.
template <class Number, class Interface>
auto read_as(const Interface & interface, int) -> decltype(*interface.template get_optional<Number>() + 0.0)
{
  const auto value = interface.template get_optional<Number>();
  return value ? static_cast<double>(*value) : NAN;
}

template <class Number, class Interface>
double read_as(const Interface & interface, long)
{
  return interface.get_value();
}

// set_value returns nothing in Humble, and later whether it got the lock.
template <class Interface, class Number>
auto write_as(Interface & interface, Number value, int) -> decltype(!interface.set_value(value))
{
  return interface.set_value(value);
}

template <class Interface, class Number>
bool write_as(Interface & interface, Number value, long)
{
  interface.set_value(value);
  return true;
}

// Return the value, or NaN if it cannot be had now.
template <class Interface>
double value_of(const Interface & interface)
{
  const auto read = [&](auto zero) -> double {
    if constexpr (std::is_same_v<decltype(zero), bool>) {
      return NAN;
    } else {
      return read_as<decltype(zero)>(interface, 0);
    }
  };
  return in_its_type(interface, read, 0);
}

template <class Interface>
bool takes_fractions(const Interface & interface)
{
  return in_its_type(interface, [](auto zero) { return std::is_floating_point_v<decltype(zero)>; }, 0);
}

// Return whether the interface took the value.
template <class Interface>
bool assign(Interface & interface, double value)
{
  const auto write = [&](auto zero) -> bool {
    if constexpr (std::is_floating_point_v<decltype(zero)>) {
      return write_as(interface, static_cast<decltype(zero)>(value), 0);
    } else {
      return false;
    }
  };
  return in_its_type(interface, write, 0);
}

}  // namespace IDAPBC_PACKAGE
