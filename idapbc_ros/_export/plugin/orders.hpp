// An order for the step, in a form that the real-time thread can take. No ROS is in this file.
#pragma once

#include <array>
#include <cmath>
#include <cstddef>

#include "settings.hpp"

namespace IDAPBC_PACKAGE
{

// NaN leaves a joint to be wherever it must.
using Positions = std::array<double, LAW_NUM_JOINTS>;

inline Positions unnamed()
{
  Positions positions;
  positions.fill(NAN);
  return positions;
}

struct Order
{
  enum Kind { kGlide, kMove, kGo, kStop, kPath } kind = kStop;
  Positions positions = unnamed();
  int pose = 0;
  // A path's rows, which have been checked, and what the check returned.
  double * rows = nullptr;
  int count = 0;
  double smoothing = 0;
  // The step's count of trips when the order was judged. A move or a path does not outlast one.
  double trips = 0;
};

// Return whether the step has taken it. The time that this needs is bounded.
inline bool carry_out(const Order & order, law_runner & runner)
{
  [[maybe_unused]] const bool tripped = runner.memory[kTripsAt] != order.trips;
  switch (order.kind) {
    case Order::kGlide: return !law_glide(&runner, order.positions.data());
    case Order::kMove: return !tripped && !law_move(&runner, order.positions.data());
    case Order::kGo: return !law_go(&runner, order.pose);
    case Order::kStop: law_stop(&runner); return true;
#if LAW_HAS_PATHS
    case Order::kPath: return !tripped && !law_begin_path(&runner, order.rows, order.count, order.smoothing);
#endif
    default: return false;
  }
}

// Return the true positions behind a place in the step's memory, such as kTargetAt.
inline Positions positions_at(const law_runner & runner, std::size_t place)
{
  Positions positions;
  for (std::size_t i = 0; i < positions.size(); i++)
    positions[i] = runner.memory[place + i] + runner.memory[kOriginAt + i];
  return positions;
}

}  // namespace IDAPBC_PACKAGE
