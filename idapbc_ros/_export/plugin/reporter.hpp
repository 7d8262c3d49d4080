// When to publish the diagnostics, and what to log. No ROS is in this file.
#pragma once

#include <cmath>
#include <cstdint>
#include <deque>
#include <string>
#include <tuple>
#include <vector>

#include "health.hpp"

namespace IDAPBC_PACKAGE
{

struct LogLine
{
  bool is_error;
  std::string text;
};

// A service's answer.
struct Answer
{
  bool success;
  std::string message;
};

// Reports at a steady pace, and sooner after a change. now is a steady clock in seconds.
class Reporter
{
public:
  bool due(double now, const Moment & moment) const
  {
    return now - reported_ >= (situation(moment) != last_situation_ ? kShortestReportPeriod : kReportPeriod);
  }

  // Note a report, and return the log's lines for what is new in it, and for the causes of refusals.
  std::vector<LogLine> report(double now, const Moment & moment, const Status & status, std::deque<std::string> refused)
  {
    const bool is_error = status.level == Status::kError;
    std::vector<LogLine> lines;
    // A trip that was followed at once by engaging has left no trace in the message.
    if (moment.step.trips > trips_ && !is_error)
      lines.push_back({true, filled(kPastTrip, {{"last_trip", moment.last_trip}})});
    for (const std::string & cause : refused) lines.push_back({true, filled(kRefused, {{"cause", cause}})});
    const bool may_log = situation(moment) != last_situation_ || now - logged_ > kLogPeriod;
    if (may_log && status.message != message_) {
      lines.push_back({is_error, status.message});
      logged_ = now;
      message_ = status.message;
    }
    reported_ = now;
    last_situation_ = situation(moment);
    trips_ = moment.step.trips;
    return lines;
  }

private:
  using Situation = std::tuple<int, long, int, bool, int, int, std::int64_t>;

  static Situation situation(const Moment & moment)
  {
    const law_status & step = moment.step;
    return {step.mode, step.trips, step.faulty, going_badly(step), step.moving, step.pose, moment.refusals};
  }

  double reported_ = -HUGE_VAL, logged_ = -HUGE_VAL;
  Situation last_situation_{-1, 0, 0, false, 0, 0, 0};
  long trips_ = 0;
  std::string message_;
};

}  // namespace IDAPBC_PACKAGE
