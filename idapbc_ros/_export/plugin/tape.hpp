// The last rows of the step's numbers: added in the real-time thread, and read in any other.
// No ROS is in this file.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <iterator>
#include <vector>

#include "law.h"

namespace IDAPBC_PACKAGE
{

// The columns, and the constants whose names start with kFlight.
#include "flight.inc"

constexpr std::size_t kCopiedColumns = std::size(kFlightPlaces);
// The step's numbers at kFlightPlaces, and then the seconds that the update took.
using Row = std::array<double, kCopiedColumns + 1>;

class Tape
{
public:
  // Drop all rows, and make room for so many seconds. No other thread may use the tape meanwhile.
  void restart(double seconds)
  {
    capacity_ = std::max<std::uint64_t>(static_cast<std::uint64_t>(std::llrint(seconds * LAW_RATE)), 2);
    // Zeroing the rows now takes their pages from the system, which would otherwise delay an update.
    ring_ = std::vector<SharedRow>(capacity_ + kSpareRows);
    next_ = 0, count_ = 0, earlier_trips_ = 0;
  }

  // Count on from this many trips, though the step starts afresh. No row may be added meanwhile.
  void count_trips_from(long trips) { earlier_trips_ = static_cast<double>(trips); }

  // For one thread at a time. It neither allocates nor blocks.
  void add(const law_runner & runner, double seconds)
  {
    SharedRow & row = ring_[next_];
    // A reader that sees any part of this row also sees the count that came before it.
    std::atomic_thread_fence(std::memory_order_release);
#pragma GCC unroll 128
    for (std::size_t i = 0; i < kCopiedColumns; i++) {
      const double value = runner.memory[kFlightPlaces[i]];
      row[i].store(i == kFlightTripsColumn ? value + earlier_trips_ : value, std::memory_order_relaxed);
    }
    row.back().store(seconds, std::memory_order_relaxed);
    if (++next_ == ring_.size()) next_ = 0;
    count_.store(count_.load(std::memory_order_relaxed) + 1, std::memory_order_release);
  }

  // The number of rows so far.
  std::uint64_t count() const { return count_.load(std::memory_order_acquire); }

  // Copy the rows that are kept, the oldest first. Any that were overwritten meanwhile are left out.
  std::vector<Row> rows() const
  {
    const std::uint64_t end = count(), first = end - std::min(end, capacity_);
    std::vector<Row> copy(end - first);
    for (std::size_t k = 0; k < copy.size(); k++) {
      const SharedRow & row = ring_[(first + k) % ring_.size()];
      for (std::size_t i = 0; i < row.size(); i++) copy[k][i] = row[i].load(std::memory_order_relaxed);
    }
    std::atomic_thread_fence(std::memory_order_acquire);
    const std::uint64_t touched = count() + 1 - first;
    const std::uint64_t spoilt = touched - std::min<std::uint64_t>(touched, ring_.size());
    copy.erase(copy.begin(), copy.begin() + static_cast<std::ptrdiff_t>(std::min(spoilt, end - first)));
    return copy;
  }

private:
  using SharedRow = std::array<std::atomic<double>, kCopiedColumns + 1>;
  // The rows that may be added while a copy is made, before the copy loses its oldest.
  static constexpr std::size_t kSpareRows = 256;

  std::vector<SharedRow> ring_;
  std::uint64_t capacity_ = 0;
  std::size_t next_ = 0;
  double earlier_trips_ = 0;
  std::atomic<std::uint64_t> count_{0};
};

}  // namespace IDAPBC_PACKAGE
