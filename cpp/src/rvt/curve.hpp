// Many points of one law for the price of a few: the log-density and the normal score of the
// probability are smooth, so they are interpolated wherever a Chebyshev series shows convergence.
#pragma once

#include <functional>
#include <span>
#include <vector>

#include "rvt/level_sets.hpp"

namespace epiuq::rvt {

using MeasureLevels = std::function<std::vector<LevelResult>(std::span<const Level>, Accuracy)>;

// As `measure` at every level, except that only the goal is filled in. Levels with equal times
// belong to one law.
std::vector<LevelResult> measure_along_curves(const MeasureLevels& measure,
                                              std::span<const Level> levels, Goal goal,
                                              double tolerance);

}  // namespace epiuq::rvt
