// The folder of flight files, which never takes more than its share of the disk. No ROS is in this file.
#pragma once

#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <filesystem>
#include <map>
#include <regex>
#include <stdexcept>
#include <string>
#include <system_error>
#include <utility>
#include <vector>

#include "settings.hpp"
#include "tape.hpp"

namespace IDAPBC_PACKAGE
{

class FlightFolder
{
public:
  using Path = std::filesystem::path;

  // An empty path means the default. The folder is made when it is first needed.
  FlightFolder(const std::string & path, double most_bytes) : most_bytes_(most_bytes)
  {
    path_ = path.empty() ? expanded(variable("ROS_HOME", "~/.ros")) / kFlightFolder : expanded(path);
  }

  // Return the CSV file for a flight that ends now. The disk is not touched.
  Path new_file() const
  {
    const auto now = std::chrono::system_clock::now().time_since_epoch();
    const auto milliseconds = std::chrono::duration_cast<std::chrono::milliseconds>(now).count();
    const std::time_t seconds = milliseconds / 1000;
    std::tm local;
    char stamp[64];
    std::strftime(stamp, sizeof stamp, kFlightStamp, localtime_r(&seconds, &local));
    const std::string rest = number(static_cast<double>(milliseconds % 1000), "03.0f");
    return path_ / (std::string(kFlightPrefix) + stamp + "-" + rest + ".csv");
  }

  // Write both files of a flight, after removing the oldest to make room. Or write neither, and throw.
  void write(const Path & file, const std::string & table, const std::string & notes) const
  {
    const double size = static_cast<double>(table.size() + notes.size());
    if (size > most_bytes_)
      throw std::runtime_error(
        number(size / 1e6, ".2g") + " MB are more than flight_disk; raise that, or lower flight_time");
    const Path beside = Path(file).replace_extension(".json");
    try {
      std::filesystem::create_directories(path_);
      make_room(size);
      write_whole(scratch_for(file), table);
      write_whole(scratch_for(beside), notes);
      for (const Path & each : {beside, file}) std::filesystem::rename(scratch_for(each), each);
    } catch (const std::system_error & error) {
      std::error_code ignored;
      for (const Path & each : {scratch_for(file), scratch_for(beside), beside}) std::filesystem::remove(each, ignored);
      throw std::runtime_error("cannot write " + file.string() + ": " + error.code().message());
    }
  }

private:
  struct Flight
  {
    std::filesystem::file_time_type written = std::filesystem::file_time_type::min();
    double size = 0;
    std::vector<Path> files;
  };

  static std::string variable(const char * name, const char * fallback)
  {
    const char * const value = std::getenv(name);
    return value && *value ? value : fallback;
  }

  static Path expanded(const std::string & path)
  {
    return (path + "/").rfind("~/", 0) == 0 ? variable("HOME", "~") + path.substr(1) : path;
  }

  Path scratch_for(const Path & file) const { return path_ / ("." + file.filename().string() + ".tmp"); }

  static void write_whole(const Path & file, const std::string & text)
  {
    std::FILE * const stream = std::fopen(file.c_str(), "wb");
    const bool written = stream && std::fwrite(text.data(), 1, text.size(), stream) == text.size() &&
                         std::fflush(stream) == 0 && fsync(fileno(stream)) == 0;
    const int cause = errno;
    if (stream) std::fclose(stream);
    if (!written) throw std::system_error(cause, std::generic_category());
  }

  void make_room(double size) const
  {
    const std::regex ours(kFlightNamePattern);
    std::map<Path, Flight> by_name;
    for (const auto & entry : std::filesystem::directory_iterator(path_)) {
      if (!std::regex_match(entry.path().filename().string(), ours) || !entry.is_regular_file()) continue;
      Flight & flight = by_name[entry.path().stem()];
      flight.written = std::max(flight.written, entry.last_write_time());
      flight.size += static_cast<double>(entry.file_size());
      flight.files.push_back(entry.path());
    }
    std::multimap<std::filesystem::file_time_type, Flight> by_age;
    for (const auto & named : by_name) by_age.emplace(named.second.written, named.second);
    for (auto newest = by_age.rbegin(); newest != by_age.rend(); ++newest) {
      size += newest->second.size;
      if (size > most_bytes_)
        for (const Path & file : newest->second.files) std::filesystem::remove(file);
    }
  }

  Path path_;
  double most_bytes_;
};

}  // namespace IDAPBC_PACKAGE
