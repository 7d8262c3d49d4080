// What the diagnostics say, in the Python node's words. No ROS is in this file.
#pragma once

#include <algorithm>
#include <cmath>
#include <string>
#include <utility>
#include <vector>

#include "loop.hpp"
#include "settings.hpp"

namespace IDAPBC_PACKAGE
{

// Put a reason into words. A field is {joint}, or {value:FORMAT} or {bound:FORMAT}.
inline std::string describe(const law_reason & reason)
{
  const std::string & text = reason_texts()[static_cast<std::size_t>(reason.code)];
  std::string words;
  std::size_t done = 0;
  for (std::size_t open; (open = text.find('{', done)) != std::string::npos;) {
    const std::size_t close = text.find('}', open);
    const std::string field = text.substr(open + 1, close - open - 1), name = field.substr(0, 5);
    words += text.substr(done, open - done);
    if (name == "joint") words += law_joint_names[reason.joint];
    if (name == "value") words += number(reason.value, field.substr(6));
    if (name == "bound") words += number(reason.bound, field.substr(6));
    done = close + 1;
  }
  return words + text.substr(done);
}

// The levels are those of diagnostic_msgs.
struct Status
{
  enum Level { kOk, kWarn, kError } level = kOk;
  std::string message, last_trip;
  std::vector<std::pair<std::string, std::string>> values;
};

// Gathers the rate and the compute time between reports.
class Health
{
public:
  Status status(Loop & loop, const Settings & settings)
  {
    Snapshot & now = loop.latest();
    law_status step;
    law_inspect(&now.runner, &step);
    if (now.states - rated_states_ >= 5 && now.clock - rated_clock_ >= kRateWindow) {
      rate_ = static_cast<double>(now.states - rated_states_) / (now.clock - rated_clock_);
      rated_states_ = now.states, rated_clock_ = now.clock;
    }
    const double calls = std::max(static_cast<double>(now.states - states_), 1.0);
    const double mean = (now.compute_time - compute_time_) / calls;
    states_ = now.states, compute_time_ = now.compute_time;
    if (!loop.running()) step.mode = LAW_INACTIVE, step.faulty = step.resting = 0;
    const std::string reason = loop.running() ? describe(step.reason) : "not active";
    const bool dry_run = settings.step.dry_run;
    Status status;
    status.last_trip = step.trips ? describe(step.last_trip) : "";
    status.values = {
      {"state", law_mode_names[step.mode]},
      {"reason", reason},
      {"last_trip", status.last_trip},
      {"trips", std::to_string(step.trips)},
      {"states", std::to_string(now.states)},
      {"measured_rate_hz", number(rate_, ".1f")},
      {"lowest_stable_rate_hz", number(kLowestRate, ".1f")},
      {"compute_time_mean_us", number(1e6 * mean, ".1f")},
      {"compute_time_max_us", number(1e6 * loop.take_longest(), ".1f")},
      {"saturation_count", std::to_string(step.saturated)},
      {"in_domain", step.in_domain ? "True" : "False"},
      {"dry_run", dry_run ? "True" : "False"}};
    add_trim(status, step, settings);
    status.message = reason + (dry_run ? " (dry run)" : "");
    judge(status, step, reason);
    return status;
  }

private:
  static void add_trim(Status & status, const law_status & step, const Settings & settings)
  {
    for (int i = 0; law_trim_names[i]; i++)
      status.values.emplace_back(law_trim_names[i], number(step.trim[i], ".4g"));
    for (int joint = 0; joint < LAW_NUM_JOINTS; joint++)
      for (int i = 0; law_trim_names[i]; i++) {
        const std::string name = law_joint_names[joint];
        if (law_trim_names[i] == "offset:" + name)
          status.values.emplace_back(
            "suggested joints." + name + ".offset",
            number(settings.step.joint_offset[joint] - step.trim[i], ".5f"));
      }
  }

  void judge(Status & status, const law_status & step, const std::string & reason) const
  {
    status.level = step.faulty ? Status::kError : Status::kWarn;
    if (step.faulty) {
      if (step.trips && status.last_trip != reason) status.message += "; last trip: " + status.last_trip;
      return;
    }
    if (rate_ > 0 && rate_ < kNeededRate) {
      status.message += "; states come too slowly: " + number(rate_, ".0f") +
                        " Hz, where this controller should have " + number(kNeededRate, ".0f") +
                        " Hz and is unstable below " + number(kLowestRate, ".0f") + " Hz";
      return;
    }
    for (int i = 0; law_trim_names[i]; i++)
      if (std::fabs(step.trim[i]) > 0.99 * law_trim_bounds[i]) {
        status.message += std::string("; trim has reached its bound for ") + law_trim_names[i];
        return;
      }
    if (step.mode == LAW_ENGAGED || step.mode == LAW_SWINGING || step.resting) status.level = Status::kOk;
  }

  std::int64_t states_ = 0, rated_states_ = 0;
  double compute_time_ = 0, rated_clock_ = 0, rate_ = 0;
};

}  // namespace IDAPBC_PACKAGE
