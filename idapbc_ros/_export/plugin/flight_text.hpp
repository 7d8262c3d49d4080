// The text of a flight's two files, as idapbc_ros/_host/flight_format.py describes them.
// No ROS is in this file.
#pragma once

#include <charconv>
#include <cmath>
#include <cstdio>
#include <iterator>
#include <string>
#include <variant>
#include <vector>

#include "settings.hpp"
#include "tape.hpp"

namespace IDAPBC_PACKAGE
{

inline std::string flight_table(const std::vector<Row> & rows)
{
  const std::string format = kFlightNumber + 1;  // Without its percent sign.
  std::string text = kFlightHeader;
  double time = 0;
  for (const Row & row : rows) {
    const double dt = row[kFlightDtColumn];
    if (&row != rows.data() && std::isfinite(dt) && dt > 0) time += dt;
    text += number(time, format);
    for (std::size_t i = 0; i < row.size(); i++) {
      const bool unknown = i < kCopiedColumns && kFlightMeasured[i] && row[kFlightUsableColumn] == 0;
      text += ',' + number(unknown ? NAN : row[i], format);
    }
    text += '\n';
  }
  return text;
}

inline std::string as_json(const Value & value)
{
  if (const auto * real = std::get_if<double>(&value)) {
    char digits[32];
    const std::string text(digits, std::to_chars(digits, std::end(digits), *real).ptr);
    return text.find_first_of(".e") == std::string::npos ? text + ".0" : text;
  }
  if (!std::holds_alternative<std::string>(value)) return shown(value);
  std::string text;
  for (const char letter : std::get<std::string>(value)) {
    char escaped[8];
    const unsigned code = static_cast<unsigned char>(letter);
    std::snprintf(escaped, sizeof escaped, "\\u%04x", code);
    text += code < ' ' || letter == '"' || letter == '\\' ? std::string(escaped) : std::string(1, letter);
  }
  return '"' + text + '"';
}

inline std::string flight_notes(const std::string & trip, const Settings & settings)
{
  std::string listed;
  for (const Parameter & parameter : parameters())
    if (parameter.offset >= 0)
      listed += (listed.empty() ? "\n " : ",\n ") + as_json(parameter.name) + ": " + as_json(settings.value(parameter));
  return "{\"trip\": " + as_json(trip) + ",\n\"parameters\": {" + listed + "\n},\n\"controller\": " +
         kFlightController + "}\n";
}

}  // namespace IDAPBC_PACKAGE
