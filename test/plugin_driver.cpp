// Drives all of the plugin that needs no ROS, by lines on standard input. Each gets a line of JSON.
#include <cstdlib>
#include <iostream>
#include <new>
#include <optional>
#include <sstream>

#include "core.hpp"

using namespace IDAPBC_PACKAGE;

static std::atomic<long> allocations{0};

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
  std::string name;
  double value;
  const std::string & get_name() const { return name; }
  template <class T = double>
  [[nodiscard]] std::optional<T> get_optional(unsigned = 10) const
  {
    return value == value ? std::optional<T>(value) : std::nullopt;
  }
  template <class T>
  [[nodiscard]] bool set_value(const T & given, unsigned = 10)
  {
    value = given;
    return true;
  }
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

static std::string json(const News & news)
{
  std::vector<std::string> lines, pairs;
  for (const auto & line : news.log) lines.push_back(list({json(line.is_error), json(line.text)}));
  std::string text = "{\"log\":" + list(lines);
  if (news.energy) text += ",\"energy\":" + json(*news.energy);
  if (news.state)
    text += ",\"position\":" + list_of(news.state->position) + ",\"velocity\":" + list_of(news.state->velocity) +
            ",\"effort\":" + list_of(news.state->effort);
  if (const auto & o = news.odometry)
    text += ",\"odometry\":" +
            list_of(std::vector<double>{o->x, o->y, o->quaternion_z, o->quaternion_w, o->speed, o->turn_rate}) +
            ",\"frames\":" + list({json(o->frame), json(o->child_frame), json(o->with_transform)});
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
    found.push_back({name, value, kind});
  }
  return found;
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
    loop.prepare(Settings().step), loop.start();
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
    if (order == "tick") return json(core_.tick(next_number(words)));
    if (order == "reset") return json(core_.reset());
    if (order == "rest") return json(core_.rest());
    if (order == "publishers") return publishers(words);
    if (order == "race") return race();
    if (order == "step") {
      step(words);
    } else if (order == "deactivate") {
      core_.let_go(drives_);
    } else if (order == "release") {
      core_.release(drives_);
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
    const std::string problem = core_.configure(values, names);
    // The manager's order is not ours.
    drives_ = {{"other/effort", 0}};
    for (const auto & name : core_.claims()) drives_.insert(drives_.begin(), {name, NAN});
    return problem;
  }

  // Positions, velocities, any IMU's ten numbers, and the period. An allocation ends the program.
  void step(std::istream & words)
  {
    for (int i = 0; i < 2 * LAW_NUM_ENCODERS; i++)
      states_[(i + LAW_NUM_ENCODERS) % (2 * LAW_NUM_ENCODERS)].value = next_number(words);
    for (int i = 0; i < 10 * LAW_HAS_IMU; i++) states_[2 * LAW_NUM_ENCODERS + i].value = next_number(words);
    const double period = next_number(words);
    const long before = allocations;
    core_.update(period, states_, drives_);
    if (allocations != before) std::exit(1);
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
