// Running a system for many values of its inputs.
#pragma once

#include "chaos/tape.hpp"
#include "epiuq/chaos/quantity.hpp"
#include "epiuq/numerics/matrix.hpp"

namespace epiuq::chaos {

// `inputs` has a column for each path. `precision` is the relative error of a step in continuous
// time. The weights are left empty.
Outcomes run_paths(const System& system, const Tape& tape, const Quantity& quantity,
                   const Matrix& inputs, double precision);

}  // namespace epiuq::chaos
