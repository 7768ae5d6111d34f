// The density of a field at given levels, and the probability on each side of them.
#pragma once

#include <span>
#include <vector>

#include "rvt/frame.hpp"
#include "rvt/line_sample.hpp"

namespace epiuq::rvt {

struct LevelResult {
  double density = 0;  // Only a rough value unless it was the goal.
  double below = 0;    // The smaller of these two has the full relative accuracy.
  double above = 0;
  double error = 0;  // Of the goal.
  bool accurate = true;
};

// Spreads the levels over threads.
std::vector<LevelResult> measure_levels(const Field& field, std::span<const Level> levels,
                                        Goal goal, double tolerance);

}  // namespace epiuq::rvt
