// The step in a real-time thread, and the ways to reach it from others. No ROS is in this file.
#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <thread>

#include "orders.hpp"
#include "tape.hpp"

namespace IDAPBC_PACKAGE
{

// The encoders, and any IMU's quaternion, gyro and accelerometer.
struct Readings
{
  std::array<double, LAW_NUM_ENCODERS> q, qd;
  std::array<double, 10> imu;
};
using Commands = std::array<double, LAW_NUM_INPUTS>;

// The step as one update left it. Times are in seconds, summed since the start.
struct Snapshot
{
  law_runner runner;
  std::int64_t states = 0;
  double clock = 0, compute_time = 0;
  // How many of the orders it has taken.
  std::uint64_t orders = 0;
};

class Loop
{
public:
  static_assert(std::atomic<double>::is_always_lock_free, "update() must never wait for a lock");

  // Take parameters that law_init accepts, any target to glide to, and any step from before.
  // The loop must be stopped.
  void prepare(
    const law_parameters & parameters, const Positions & target = unnamed(),
    [[maybe_unused]] const law_runner * before = nullptr)
  {
    law_init(&now_.runner, &parameters);
#if LAW_HAS_WHEELS
    // A robot that has stood before holds the place where it is, and does not drive to an old target.
    if (before) now_.runner.memory[kStoodAt] = before->memory[kStoodAt];
#endif
    law_glide(&now_.runner, target.data());
    timeout_ = parameters.state_timeout;
    law_runner fresh = now_.runner;
    law_step(&fresh, unnamed().data(), nullptr, 0.0, safe_.data());
    now_.orders = given_;
    reset_ = rest_ = steered_ = false;
    share();
  }

  // Count states and time from zero at the next prepare, and keep a new tape of so many seconds.
  // The loop must be stopped.
  void forget(double tape_seconds)
  {
    tape_.restart(tape_seconds);
    now_ = Snapshot{};
    longest_ = 0.0;
  }

  // The tape's count of trips goes on from earlier_trips.
  void start(long earlier_trips)
  {
    tape_.count_trips_from(earlier_trips);
    running_ = true;
  }

  // One period: read(readings), step, write(command). It neither allocates, blocks nor logs.
  template <class Read, class Write>
  void update(double period, Read && read, Write && write)
  {
    busy_ = true;
    if (running_) {
      const auto began = std::chrono::steady_clock::now();
      thread_ = std::this_thread::get_id();
      obey();
      Readings sensed;
      Commands command;
      read(sensed);
#if LAW_HAS_IMU
      law_step_imu(&now_.runner, sensed.q.data(), sensed.qd.data(), sensed.imu.data(), period, command.data());
#else
      law_step(&now_.runner, sensed.q.data(), sensed.qd.data(), period, command.data());
#endif
      write(command);
      const std::chrono::duration<double> took = std::chrono::steady_clock::now() - began;
      tape_.add(now_.runner, took.count());
      // A gap that is a timeout says nothing of the rate.
      now_.clock += period <= timeout_ ? period : 1 / LAW_RATE;
      now_.states++, now_.compute_time += took.count();
      if (took.count() > longest_) longest_ = took.count();
      share();
    }
    busy_ = false;
  }

  // From any thread: write the safe command, so that no update can write after it.
  // Return whether updates were running in another thread, which has yet to pass it on.
  template <class Write>
  bool stop(Write && write)
  {
    const bool was_running = running_.exchange(false);
    const bool elsewhere = thread_.load() != std::this_thread::get_id();
    while (elsewhere && busy_) std::this_thread::yield();
    write(safe_);
    return was_running && elsewhere;
  }

  bool running() const { return running_; }
  const Tape & tape() const { return tape_; }

  // Requests from any thread, for the next update.
  void reset() { reset_ = true; }
  void rest() { rest_ = true; }
  void drive(double speed, double turn_rate) { speed_ = speed, turn_rate_ = turn_rate, steered_ = true; }

  // What follows is for one thread at a time. Orders, for which there must be room, are taken together.
  void order(const Order * orders, std::size_t count)
  {
    for (std::size_t k = 0; k < count; k++) orders_[(given_ + k) % orders_.size()] = orders[k];
    given_ += count;
  }

  std::uint64_t orders_given() const { return given_; }
  std::size_t room() { return orders_.size() - static_cast<std::size_t>(given_ - latest().orders); }

  // The newest snapshot, after the orders that it has yet to take.
  Snapshot with_orders()
  {
    Snapshot copy = latest();
    take_orders(copy);
    return copy;
  }

  // The newest snapshot.
  Snapshot & latest()
  {
    if (middle_ & kFresh) front_ = middle_.exchange(front_) & ~kFresh;
    return buffers_[front_];
  }

  // The longest update since this was last called.
  double take_longest() { return longest_.exchange(0.0); }

private:
  static constexpr unsigned kFresh = 4;

  void take_orders(Snapshot & step) const
  {
    for (const std::uint64_t given = given_; step.orders < given; step.orders++)
      carry_out(orders_[step.orders % orders_.size()], step.runner);
  }

  void obey()
  {
    if (reset_.exchange(false)) law_reset(&now_.runner);
    if (rest_.exchange(false)) law_rest(&now_.runner);
    take_orders(now_);
#if LAW_HAS_WHEELS
    if (steered_.exchange(false)) law_drive(&now_.runner, speed_, turn_rate_);
#endif
  }

  // Of three buffers the writer and the reader each own one, and swap it for the middle one.
  void share()
  {
    buffers_[back_] = now_;
    back_ = middle_.exchange(back_ | kFresh) & ~kFresh;
  }

  Snapshot now_{};
  Tape tape_;
  Commands safe_{};
  double timeout_ = 0;
  std::array<Snapshot, 3> buffers_{};
  unsigned back_ = 0, front_ = 1;
  std::atomic<unsigned> middle_{2};
  std::atomic<bool> running_{false}, busy_{false}, reset_{false}, rest_{false}, steered_{false};
  // A ring, in which a place is free once a snapshot shows that its order has been taken.
  std::array<Order, 16> orders_{};
  std::atomic<std::uint64_t> given_{0};
  std::atomic<double> longest_{0.0}, speed_{0.0}, turn_rate_{0.0};
  std::atomic<std::thread::id> thread_{};
};

}  // namespace IDAPBC_PACKAGE
