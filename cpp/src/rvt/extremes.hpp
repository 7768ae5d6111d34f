// The least and greatest values of a field, by search.
#pragma once

#include <array>

#include "epiuq/rvt/field.hpp"

namespace epiuq::rvt {

struct Extreme {
  Point at;
  double value;
  double last_gain;  // Made by the finest steps of the search.
  bool is_pole;      // The value was still running away when the search could go no closer.
};

// Over scores up to `reach` in size. The least comes first.
std::array<Extreme, 2> find_extremes(const Field& field, double time, double reach);

// An interval that holds all the field's values.
std::array<double, 2> find_range(const Field& field, double time);

}  // namespace epiuq::rvt
