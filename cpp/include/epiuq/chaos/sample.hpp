// The paths for given inputs.
#pragma once

#include <span>

#include "epiuq/chaos/ensemble.hpp"
#include "epiuq/chaos/progress.hpp"

namespace epiuq::chaos {

// `scores` has a row of the axes' scores for each path. `values` gets the quantity by compartment,
// path and column. It is NaN once a path is cut.
void sample(const Ensemble& ensemble, const Quantity& quantity, std::span<const double> scores,
            std::span<double> values, Progress& progress);

// The factor by which users' densities differ from their stand-ins, at each row of scores.
std::vector<double> weights(const Ensemble& ensemble, std::span<const double> scores);

}  // namespace epiuq::chaos
