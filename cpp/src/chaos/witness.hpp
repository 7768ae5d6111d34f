// Follows one path, step by step, for a passage, a peak or a rest.
#pragma once

#include <optional>
#include <vector>

#include "chaos/convoy.hpp"
#include "epiuq/chaos/quantity.hpp"
#include "epiuq/numerics/quartic.hpp"

namespace epiuq::chaos {

class Witness {
 public:
  Witness(const Quantity& quantity, const Tape& tape, const Convoy& convoy, std::size_t lane);

  // The compartment over the step of this length that began at `time`.
  void follow(const Quartic& course, double time, double step);
  // The compartment at a whole time.
  void note(double value, double time);
  // With no horizon, looks whether the path has come to rest. `timescale` is of its first moves.
  void await_rest(double timescale);

  bool is_done() const { return answer_.has_value(); }
  // At the horizon, or as far as the path got.
  double answer() const;

 private:
  struct Window {
    double lowest;
    double highest;
    double earlier_range;
  };

  double amount(std::size_t compartment) const { return convoy_.state[compartment][lane_]; }
  bool is_past(double value) const {
    return quantity_.rising ? value >= quantity_.level : value <= quantity_.level;
  }
  bool close_window();

  const Quantity& quantity_;
  const Tape& tape_;
  const Convoy& convoy_;
  std::size_t lane_;
  std::size_t compartment_;
  std::optional<double> answer_;
  double height_;
  double peak_time_ = 0;
  std::vector<Window> windows_;
  double window_end_ = 0;
  int calm_windows_ = 0;
};

}  // namespace epiuq::chaos
