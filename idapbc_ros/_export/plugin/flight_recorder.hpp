// When to write the last seconds to a file. Only a thread of its own touches the disk.
// No ROS is in this file.
#pragma once

#include <chrono>
#include <cmath>
#include <cstdint>
#include <exception>
#include <future>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "flight_folder.hpp"
#include "flight_text.hpp"
#include "reporter.hpp"

namespace IDAPBC_PACKAGE
{

// For one thread at a time, which is not the real-time one. now is a steady clock in seconds.
// Destroying it waits for the last file, since the manager may unload this code next.
class FlightRecorder
{
public:
  FlightRecorder(const Tape & tape, const Settings & settings)
  : tape_(tape),
    settings_(settings),
    folder_(settings.get<std::string>("flight_folder"), 1e6 * settings.get<double>("flight_disk"))
  {
  }

  // Save a trip once it is due. Return the log's lines about the files that are finished.
  std::vector<LogLine> tick(double now, const Moment & moment)
  {
    notice_trip(now, moment);
    if (unsaved_ && (now >= unsaved_->due || tape_.count() >= unsaved_->rows)) save(moment);
    is_idle();
    return std::exchange(log_, {});
  }

  // Start to write the last seconds, and name the file.
  Answer save(const Moment & moment)
  {
    if (!tape_.count()) return {false, kNoFlight};
    if (!is_idle()) return {false, kStillWriting};
    notice_trip(0, moment);
    const std::string trip = unsaved_ ? unsaved_->reason : "", file = folder_.new_file().string();
    unsaved_.reset();
    try {
      writing_ = std::async(std::launch::async, &FlightRecorder::write, this, file, tape_.rows(), trip);
    } catch (const std::exception & error) {
      log_.push_back(lost(error));
      return {false, log_.back().text};
    }
    return {true, filled(kWritingFlight, {{"file", file}})};
  }

  // Save any trip at once, and wait a while for the disk. Call this after the safe command.
  std::vector<LogLine> close(const Moment & moment)
  {
    notice_trip(0, moment);
    if (is_idle(kPatience) && unsaved_) {
      save(moment);
      is_idle(kPatience);
    }
    return std::exchange(log_, {});
  }

private:
  static constexpr std::chrono::seconds kPatience{3};

  // A trip that is yet to be saved, at a time or at a count of rows.
  struct Trip
  {
    std::string reason;
    double due;
    std::uint64_t rows;
  };

  // Trips that follow while one is yet to be saved join its file.
  void notice_trip(double now, const Moment & moment)
  {
    const auto rows = static_cast<std::uint64_t>(std::llrint(kFlightAfterTrip * LAW_RATE));
    if (moment.step.trips > trips_ && !unsaved_)
      unsaved_ = Trip{moment.last_trip, now + kFlightAfterTrip, tape_.count() + rows};
    trips_ = moment.step.trips;
  }

  // Return whether the last file is finished within so long, and then note its line for the log.
  bool is_idle(std::chrono::seconds patience = {})
  {
    if (writing_.valid() && writing_.wait_for(patience) == std::future_status::ready) log_.push_back(writing_.get());
    return !writing_.valid();
  }

  static LogLine lost(const std::exception & error)
  {
    return {true, filled(kFlightLost, {{"cause", std::string(error.what())}})};
  }

  LogLine write(const std::string & file, const std::vector<Row> & rows, const std::string & trip) const
  {
    try {
      folder_.write(file, flight_table(rows), flight_notes(trip, settings_));
      return {false, filled(kFlightSaved, {{"file", file}})};
    } catch (const std::exception & error) {
      return lost(error);
    }
  }

  const Tape & tape_;
  const Settings settings_;
  const FlightFolder folder_;
  long trips_ = 0;
  std::optional<Trip> unsaved_;
  std::vector<LogLine> log_;
  // Last, so that its thread has ended before the rest is destroyed.
  std::future<LogLine> writing_;
};

}  // namespace IDAPBC_PACKAGE
