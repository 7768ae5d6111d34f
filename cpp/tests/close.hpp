#pragma once

#include <doctest/doctest.h>

// Equal to `expected` within a purely relative tolerance.
inline doctest::Approx close_to(double expected, double tolerance) {
  return doctest::Approx(expected).epsilon(tolerance).scale(0);
}
