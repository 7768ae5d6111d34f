// Sobol indices by sampling, for any system.
#pragma once

#include "epiuq/chaos/sensitivity.hpp"

namespace epiuq::chaos {

// Where noise is more than this share of the standard deviation, there are no indices.
inline constexpr double kMostNoise = 0.03;

Sensitivity pick_and_freeze(const Experiment& experiment, const std::vector<std::size_t>& groups);

}  // namespace epiuq::chaos
