// Drives all of the plugin that needs no ROS, by lines on standard input.
#include <cstdlib>
#include <iostream>
#include <new>
#include <optional>

#include "health.hpp"
#include "interfaces.hpp"
#include "spelling.hpp"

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

static double next_number()
{
  std::string word;
  std::cin >> word;
  return std::strtod(word.c_str(), nullptr);
}

static Value next_value()
{
  std::string kind, word;
  std::cin >> kind >> word;
  if (kind == "bool") return word == "True";
  if (kind == "int") return std::int64_t{std::stol(word)};
  if (kind == "float") return std::strtod(word.c_str(), nullptr);
  return word;
}

template <class Interface>
int serve()
{
  static Loop loop;
  Settings settings;
  Health health;
  Wiring wiring;
  std::vector<Interface> states, drives{{"other/effort", 0}};
  std::vector<std::string> wanted;
  for (const char * kind : {"/velocity", "/position"})
    for (const std::string joint : law_encoder_names) states.push_back({joint + kind, 0});
  if (LAW_HAS_IMU)
    for (const std::string part : {"orientation", "angular_velocity", "linear_acceleration"})
      for (const char axis : std::string(part == "orientation" ? "xyzw" : "xyz"))
        states.push_back({"board/" + part + "." + axis, 0});
  for (const std::string input : law_input_names) {
    wanted.push_back(input + "/" + settings.get<std::string>("motors." + input + ".interface"));
    drives.push_back({wanted.back(), NAN});
  }
  const auto read = [&](Readings & sensed) { wiring.read(states, sensed); };
  const auto write = [&](const Commands & command) { wiring.write(drives, command); };
  std::cout.precision(17);
  for (std::string word; std::cin >> word; std::cout << "\n") {
    if (word == "set" && std::cin >> word) {
      const Parameter * const parameter = find_parameter(word);
      const Value value = next_value();
      std::cout << (parameter ? settings.set(*parameter, value) : misspelling(word));
    } else if (word == "start") {
      std::cout << settings.problem() << wiring.connect(states, drives, wanted);
      loop.prepare(settings.step), loop.start();
    } else if (word == "step") {
      for (int i = 0; i < 2 * LAW_NUM_ENCODERS; i++)
        states[(i + LAW_NUM_ENCODERS) % (2 * LAW_NUM_ENCODERS)].value = next_number();
      for (int i = 0; i < 10 * LAW_HAS_IMU; i++) states[2 * LAW_NUM_ENCODERS + i].value = next_number();
      const double period = next_number();
      const long before = allocations;
      loop.update(period, read, write);
      if (allocations != before) return 1;
      std::cout << drives[1].value;
    } else if (word == "status") {
      const Status status = health.status(loop, settings);
      std::cout << status.level << "|" << status.message;
      for (const auto & [key, value] : status.values) std::cout << "|" << key << "=" << value;
    } else if (word == "stop") {
      std::cout << loop.stop(write) << " " << drives[1].value;
    } else if (word == "race") {
      // Stop from this thread while another keeps updating. Count the safe commands that last.
      int driven = 0, safe = 0;
      for (int round = 0; round < 40; round++) {
        std::atomic<int> updates{0};
        std::atomic<bool> over{false};
        loop.prepare(settings.step), loop.start();
        std::thread updating([&] {
          while (!over) loop.update(0.002, read, [&](const Commands & command) {
            driven += command[0] != 0.0, updates++;
            std::this_thread::sleep_for(std::chrono::microseconds(200));
            write(command);
          });
        });
        while (updates < 3) health.status(loop, settings);
        const bool pending = loop.stop(write);
        over = true, updating.join();
        safe += pending && drives[1].value == 0.0;
      }
      std::cout << (driven > 0) << " " << safe;
    } else if (word == "blind") {
      states.pop_back();
    } else if (word == "drive") {
      const double speed = next_number();
      loop.drive(speed, next_number());
    } else if (word == "aim") {
      loop.aim(0, next_number());
    } else {
      word == "reset" ? loop.reset() : loop.rest();
    }
  }
  return 0;
}

int main(int count, char **) { return count > 1 ? serve<Old>() : serve<New>(); }
