// Drives all of the plugin that needs no ROS, by lines on standard input. Each gets a line of JSON.
#include <time.h>

#include <cstdlib>
#include <iostream>
#include <new>
#include <optional>
#include <sstream>

#include "core.hpp"

using namespace IDAPBC_PACKAGE;

// What this thread has done that the real-time one must not.
static thread_local long allocations = 0, sleeps = 0;
// The disk's error number, and whether it hangs.
static std::atomic<int> disk_error{0};
static std::atomic<bool> disk_hangs{false};

extern "C" int nanosleep(const timespec * time, timespec * left)
{
  sleeps++;
  return clock_nanosleep(CLOCK_MONOTONIC, 0, time, left) ? -1 : 0;
}

extern "C" int fsync(int)
{
  while (disk_hangs) std::this_thread::sleep_for(std::chrono::milliseconds(1));
  errno = disk_error;
  return disk_error ? -1 : 0;
}

void * operator new(std::size_t size)
{
  allocations++;
  return std::malloc(size);
}
void operator delete(void * place) noexcept { std::free(place); }
void operator delete(void * place, std::size_t) noexcept { std::free(place); }

// Interfaces with the signatures of Humble's, and of Rolling's.
struct Old
{
  std::string name;
  double value;
  std::string get_name() const { return name; }
  double get_value() const { return value; }
  void set_value(double given) { value = given; }
};

struct New
{
  enum Type { DOUBLE, FLOAT32, BOOL, UINT8, INT8, UINT16, INT16, UINT32, INT32 };
  std::string name;
  double value;
  Type type = DOUBLE;
  Type get_data_type() const { return type; }
  const std::string & get_name() const { return name; }
  template <class T = double>
  [[nodiscard]] std::optional<T> get_optional(unsigned = 10) const
  {
    require<T>();
    return value == value ? std::optional<T>(static_cast<T>(value)) : std::nullopt;
  }
  template <class T>
  [[nodiscard]] bool set_value(const T & given, unsigned = 10)
  {
    require<T>();
    value = given;
    return true;
  }
  template <class T>
  void require() const
  {
    const Type asked = std::is_same_v<T, double> ? DOUBLE : std::is_same_v<T, float> ? FLOAT32
                     : std::is_same_v<T, std::int32_t> ? INT32 : BOOL;
    if (asked != type) throw std::runtime_error("invalid data type for " + name);
  }
};

// InterfaceConfiguration, as in Humble and as in Rolling.
struct OldClaim
{
  enum class Type { ALL, INDIVIDUAL } type;
  std::vector<std::string> names;
};

struct NewClaim
{
  enum class Type { ALL, INDIVIDUAL, REGEX } type;
  std::vector<std::string> names;
};

static std::string json(double value)
{
  if (std::isinf(value)) return value > 0 ? "Infinity" : "-Infinity";
  return std::isnan(value) ? "NaN" : number(value, ".17g");
}

static std::string json(const std::string & text)
{
  std::string escaped;
  for (const char letter : text) {
    if (letter == '"' || letter == '\\') escaped += '\\';
    escaped += letter;
  }
  return '"' + escaped + '"';
}

static std::string list(const std::vector<std::string> & items)
{
  std::string text;
  for (const auto & item : items) text += (text.empty() ? "" : ",") + item;
  return "[" + text + "]";
}

template <class Values>
static std::string list_of(const Values & values)
{
  std::vector<std::string> items;
  for (const auto & value : values) items.push_back(json(value));
  return list(items);
}

static std::string json(const Answer & answer) { return list({json(answer.success), json(answer.message)}); }

static std::string json(const std::vector<LogLine> & log)
{
  std::vector<std::string> lines;
  for (const auto & line : log) lines.push_back(list({json(line.is_error), json(line.text)}));
  return list(lines);
}

// In the order of the node's fields.
static std::string json(const Report & report)
{
  std::vector<std::string> transforms;
  for (const Transform & each : report.transforms)
    transforms.push_back(list({json(each.parent), json(each.child), list_of(each.pose)}));
  return list({
    json(report.frame), json(report.child_frame), json(report.footprint), list_of(report.pose),
    list_of(report.twist), list_of(report.pose_variances), list_of(report.twist_variances),
    list_of(report.limited), list(transforms)});
}

static std::string json(const News & news)
{
  std::vector<std::string> pairs;
  std::string text = "{\"log\":" + json(news.log);
  if (news.energy) text += ",\"energy\":" + json(*news.energy);
  if (news.state)
    text += ",\"position\":" + list_of(news.state->position) + ",\"velocity\":" + list_of(news.state->velocity) +
            ",\"effort\":" + list_of(news.state->effort);
  if (news.odometry) text += ",\"odometry\":" + json(*news.odometry);
  std::vector<std::string> limits;
  for (const auto & [key, value] : news.limits) limits.push_back(list({json(key), json(value)}));
  if (!limits.empty()) text += ",\"limits\":" + list(limits);
  if (news.status) {
    for (const auto & [key, value] : news.status->values) pairs.push_back(list({json(key), json(value)}));
    text += ",\"level\":" + json(static_cast<double>(news.status->level)) +
            ",\"message\":" + json(news.status->message) + ",\"values\":" + list(pairs);
  }
  return text + "}";
}

static double next_number(std::istream & words)
{
  std::string word;
  words >> word;
  return std::strtod(word.c_str(), nullptr);
}

// Each parameter is three words: its name, its Python type and its value.
static std::vector<Given> next_parameters(std::istream & words)
{
  std::vector<Given> found;
  for (std::string name, kind, word; words >> name >> kind >> word;) {
    std::optional<Value> value;
    if (kind == "bool") value = word == "True";
    if (kind == "int") value = std::int64_t{std::stol(word)};
    if (kind == "float") value = std::strtod(word.c_str(), nullptr);
    if (kind == "str") value = word;
    if (kind == "list") {
      std::vector<double> items;
      std::istringstream text(word.substr(1));
      for (std::string item; std::getline(text, item, ',');) items.push_back(std::strtod(item.c_str(), nullptr));
      value = items;
    }
    found.push_back({name, value, kind});
  }
  return found;
}

// What the plugin uses of a JointTrajectory.
struct Message
{
  struct Time { int sec; unsigned nanosec; };
  struct Point { std::vector<double> positions, velocities, accelerations, effort; Time time_from_start; };
  struct { Time stamp; } header;
  std::vector<std::string> joint_names;
  std::vector<Point> points;
};

// A list is its length, and then its items.
template <class Item, class Read>
static void read_list(std::istream & words, std::vector<Item> & items, Read && read)
{
  items.resize(static_cast<std::size_t>(next_number(words)));
  for (Item & item : items) read(item);
}

static Message next_message(std::istream & words)
{
  Message message;
  words >> message.header.stamp.sec >> message.header.stamp.nanosec;
  read_list(words, message.joint_names, [&](std::string & name) { words >> name; });
  read_list(words, message.points, [&](Message::Point & point) {
    for (auto * numbers : {&point.positions, &point.velocities, &point.accelerations, &point.effort})
      read_list(words, *numbers, [&](double & number) { number = next_number(words); });
    words >> point.time_from_start.sec >> point.time_from_start.nanosec;
  });
  return message;
}

static std::optional<Goal> next_goal(std::istream & words)
{
  Goal goal;
  if (!(words >> goal.number >> goal.goal_time_tolerance >> goal.has_multi_dof)) return std::nullopt;
  for (auto * tolerances : {&goal.path_tolerance, &goal.goal_tolerance})
    read_list(words, *tolerances, [&](Tolerance & each) {
      words >> each.name;
      each.position = next_number(words), each.velocity = next_number(words);
    });
  return goal;
}

// Stop a loop from this thread while another keeps updating it. Count the safe commands that last.
static std::string race()
{
  static Loop loop;
  int driven = 0, safe = 0;
  double drive = NAN;
  const auto read = [](Readings & sensed) {
    sensed = Readings{};
    sensed.q.back() = 0.05;
  };
  const auto write = [&drive](const Commands & command) { drive = command[0]; };
  for (int round = 0; round < 40; round++) {
    std::atomic<int> updates{0};
    std::atomic<bool> over{false};
    loop.forget(1), loop.prepare(Settings().step), loop.start(0);
    std::thread updating([&] {
      while (!over) loop.update(0.002, read, [&](const Commands & command) {
        driven += command[0] != 0.0, updates++;
        std::this_thread::sleep_for(std::chrono::microseconds(200));
        write(command);
      });
    });
    while (updates < 3) loop.latest();
    const bool pending = loop.stop(write);
    over = true, updating.join();
    safe += pending && drive == 0.0;
  }
  return list({json(driven), json(safe)});
}

// Copy a short tape while another thread laps it. Count the rows, and those that are torn or out of turn.
static std::string race_on_tape()
{
  static Tape tape;
  tape.restart(1);
  std::atomic<bool> over{false};
  std::thread adding([&] {
    law_runner runner{};
    for (double k = 0; !over; k++) {
      for (const std::size_t place : kFlightPlaces) runner.memory[place] = k;
      tape.add(runner, k);
    }
  });
  int seen = 0, wrong = 0;
  while (seen < 500000) {
    const std::vector<Row> rows = tape.rows();
    for (std::size_t k = 0; k < rows.size(); k++, seen++)
      wrong += std::count(rows[k].begin(), rows[k].end(), rows[0][0] + static_cast<double>(k)) != kCopiedColumns + 1;
  }
  over = true, adding.join();
  return list({json(seen), json(wrong)});
}

// Stands in for controller.cpp and the manager.
template <class Interface>
class Manager
{
public:
  Manager()
  {
    for (const char * kind : {"/velocity", "/position"})
      for (const std::string joint : law_encoder_names) states_.push_back({joint + kind, 0});
    if (LAW_HAS_IMU)
      for (const std::string part : {"orientation", "angular_velocity", "linear_acceleration"})
        for (const char axis : std::string(part == "orientation" ? "xyzw" : "xyz"))
          states_.push_back({"board/" + part + "." + axis, 0});
  }

  std::string obey(const std::string & order, std::istream & words)
  {
    if (order == "configure") return json(configure(next_parameters(words)));
    if (order == "change") return json(core_.change(next_parameters(words)));
    if (order == "claims") return list_of(core_.claims());
    if (order == "activate") return json(core_.activate(states_, drives_));
    if (order == "tick") return await_check(), json(core_.tick(next_number(words)));
    if (order == "reset") return json(core_.reset());
    if (order == "rest") return json(core_.rest());
    if (order == "publishers") return publishers(words);
    if (order == "race") return race();
    if (order == "race_on_tape") return race_on_tape();
    if (order == "save") return json(core_.save_flight());
    if (order == "finish") return json(core_.finish());
    if (order == "reads") return reads(words);
    if (order == "goals") return goals();
    if (order == "follow") return follow(words);
    if (order == "cancel") return core_.cancel(static_cast<std::int64_t>(next_number(words))), "null";
    if (order == "sleeps") return json(std::exchange(sleeps, 0));
    if (order == "step") {
      step(words);
    } else if (order == "deactivate") {
      core_.let_go(drives_);
    } else if (order == "release") {
      core_.let_go(drives_), core_.release();
    } else if (order == "step_elsewhere") {
      std::thread([&] { step(words); }).join();
    } else if (order == "disk") {
      std::string state;
      words >> state;
      disk_error = state == "full" ? ENOSPC : 0, disk_hangs = state == "hangs";
    } else if (order == "retype") {
      retype(words);
    } else if (order == "blind") {
      states_.pop_back();
    } else if (order == "drive") {
      const double speed = next_number(words);
      core_.drive(speed, next_number(words));
    } else {
      std::exit(2);
    }
    return commands();
  }

private:
  std::string configure(const std::vector<Given> & given)
  {
    std::vector<Given> values;
    std::vector<std::string> names;
    for (const auto & each : given) {
      names.push_back(each.name);
      if (find_parameter(each.name)) values.push_back(each);
    }
    const std::string problem = core_.configure(values, names, "/fleet/one");
    // The manager's order is not ours.
    drives_ = {{"other/effort", 0}};
    for (const auto & name : core_.claims()) drives_.insert(drives_.begin(), {name, NAN});
    return problem;
  }

  // The time by the stamp's clock, a message, and any goal.
  std::string follow(std::istream & words)
  {
    const double now = next_number(words);
    const Message message = next_message(words);
    await_check();
    core_.follow(message, now, next_goal(words));
    return "null";
  }

  // The goals that have ended, and the numbers of any feedback.
  std::string goals()
  {
    std::vector<std::string> outcomes;
    for (const Outcome & each : core_.take_outcomes())
      outcomes.push_back(list({json(static_cast<double>(each.number)), json(each.code), json(each.text)}));
    std::vector<double> numbers;
    if (const auto progress = core_.progress()) {
      numbers = {static_cast<double>(progress->number), progress->seconds};
      for (const Motion & motion : {progress->desired, progress->actual, progress->error})
        for (const Positions & row : motion) numbers.insert(numbers.end(), row.begin(), row.end());
    }
    return list({list(outcomes), list_of(numbers)});
  }

  // A check takes no time by the twin's clock.
  void await_check()
  {
    while (core_.checking()) std::this_thread::yield();
  }

  // Of these names, return those that the manager would lend.
  std::string reads(std::istream & words) const
  {
    using Claim = std::conditional_t<std::is_same_v<Interface, Old>, OldClaim, NewClaim>;
    const Claim claim = state_claim<Claim>(0);
    std::vector<std::string> lent;
    for (std::string name; words >> name;)
      if (claim.type == Claim::Type::ALL || std::regex_match(name, std::regex(claim.names.at(0)))) lent.push_back(name);
    return list_of(lent);
  }

  // An interface's name, and float32 or int32.
  void retype([[maybe_unused]] std::istream & words)
  {
    if constexpr (std::is_same_v<Interface, New>) {
      std::string name, type;
      words >> name >> type;
      for (auto * group : {&states_, &drives_})
        for (New & each : *group)
          if (each.name == name) each.type = type == "float32" ? New::FLOAT32 : New::INT32;
    }
  }

  // Positions, velocities, any IMU's ten numbers, and the period. To allocate or sleep ends the program.
  void step(std::istream & words)
  {
    for (int i = 0; i < 2 * LAW_NUM_ENCODERS; i++)
      states_[(i + LAW_NUM_ENCODERS) % (2 * LAW_NUM_ENCODERS)].value = next_number(words);
    for (int i = 0; i < 10 * LAW_HAS_IMU; i++) states_[2 * LAW_NUM_ENCODERS + i].value = next_number(words);
    const double period = next_number(words);
    const long before = allocations + sleeps;
    core_.update(period, states_, drives_);
    if (allocations + sleeps != before) std::exit(1);
  }

  // The command on every drive, in the order of the inputs.
  std::string commands() const
  {
    std::vector<double> values;
    for (const auto & name : core_.claims())
      for (const auto & drive : drives_)
        if (drive.name == name) values.push_back(drive.value);
    return list_of(values);
  }

  // The time, and the types on cmd_vel. Return whether it is subscribed anew, and whether stamped.
  std::string publishers(std::istream & words)
  {
    const double now = next_number(words);
    std::vector<std::string> types;
    for (std::string type; words >> type;) types.push_back(type);
    const bool changed = type_.due(now) && type_.follow(now, types);
    return list({json(changed), json(type_.stamped())});
  }

  Core core_;
  CommandType type_;
  std::vector<Interface> states_, drives_;
};

template <class Interface>
void serve()
{
  static Manager<Interface> manager;
  for (std::string line, order; std::getline(std::cin, line);) {
    std::istringstream words(line);
    words >> order;
    std::cout << manager.obey(order, words) << "\n";
  }
}

int main(int count, char **) { count > 1 ? serve<Old>() : serve<New>(); }
