// Judging orders on a copy of the step, and passing them to the loop. No ROS is in this file.
#pragma once

#include <cstdint>
#include <deque>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "health.hpp"
#include "loop.hpp"

namespace IDAPBC_PACKAGE
{

// A cause, with its code among those of FollowJointTrajectory. It is thrown only outside update().
struct Refused
{
  std::string cause;
  double code = kInvalidGoal;
};

// Carry out an order on a copy of the step, or throw.
inline void rehearse(Order order, law_runner & runner)
{
  order.trips = runner.memory[kTripsAt];
  if (carry_out(order, runner)) return;
  const std::string cause = describe(law_refusal(&runner, nullptr, nullptr));
  if (order.kind != Order::kGo) throw Refused{cause};
  throw Refused{"cannot go to '" + std::string(law_pose_names[order.pose]) + "': " + cause};
}

// Throw if the first targets cannot be held. One that is left at its default follows the others.
inline void check_first_targets(law_parameters parameters)
{
  Order order{Order::kGlide};
  for (std::size_t i = 0; i < order.positions.size(); i++) {
    const double given = std::exchange(parameters.joint_target[i], law_equilibrium[i]);
    if (given != law_equilibrium[i]) order.positions[i] = given;
  }
  law_runner runner;
  if (!law_init(&runner, &parameters)) rehearse(order, runner);
}

// For one thread at a time, which is also the one that starts the loop.
class Courier
{
public:
  explicit Courier(Loop & loop) : loop_(loop) {}

  // The step as it will be once it has taken every order.
  law_runner preview()
  {
    if (loop_.running()) return loop_.with_orders().runner;
    if (!stopped_) {
      // This ends any move or path, as a new activation of the node does.
      Commands safe;
      stopped_ = loop_.with_orders().runner;
      law_halt(&*stopped_, safe.data());
      law_reset(&*stopped_);
    }
    return *stopped_;
  }

  // Send all of these, or throw.
  void send(std::vector<Order> orders)
  {
    law_runner runner = preview();
    for (Order & order : orders) {
      rehearse(order, runner);
      order.trips = runner.memory[kTripsAt];
    }
    if (stopped_) {
      stopped_ = runner;
      return;
    }
    if (orders.size() > loop_.room()) throw Refused{"orders come faster than the controller is updated"};
    loop_.order(orders.data(), orders.size());
  }

  // The rows are kept until the loop has gone on to a later path.
  void send_path(std::vector<double> rows, double smoothing)
  {
    Order order{Order::kPath};
    order.rows = rows.data(), order.smoothing = smoothing;
    order.count = static_cast<int>(rows.size() / (1 + LAW_NUM_JOINTS));
    send({order});
    paths_.emplace_back(loop_.orders_given(), std::move(rows));
    while (paths_.size() > 1 && paths_[1].first <= loop_.latest().orders) paths_.pop_front();
  }

  // Prepare the stopped loop with the pose and the targets of these parameters.
  void prepare(const law_parameters & parameters)
  {
    loop_.prepare(parameters);
    stopped_.reset();
  }

  // Prepare it with the pose and the target that it last had.
  void prepare_again(law_parameters parameters)
  {
    const law_runner before = preview();
    Positions target = positions_at(before, kTargetAt);
    for (std::size_t i = 0; i < target.size(); i++) {
      parameters.joint_target[i] = law_equilibrium[i];
      if (!kLeads[i]) target[i] = NAN;
    }
    parameters.pose = static_cast<int>(before.memory[kPoseAt]);
    loop_.prepare(parameters, target, &before);
    stopped_.reset();
  }

private:
  Loop & loop_;
  // Takes the orders while the loop does not run.
  std::optional<law_runner> stopped_;
  // Each path's rows, after the count of orders that includes it.
  std::deque<std::pair<std::uint64_t, std::vector<double>>> paths_;
};

}  // namespace IDAPBC_PACKAGE
