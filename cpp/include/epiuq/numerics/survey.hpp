// Finding where an integrand changes character, so that quadrature can break there.
#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "epiuq/numerics/quadrature.hpp"

namespace epiuq {

struct Trait {
  // The integrand is smooth wherever the label is constant.
  std::uint64_t label = 0;
  // Falls to zero as the label is about to change. Following its dips finds a stretch with
  // another label that is narrower than the grid.
  double margin = kInfinity;
};

constexpr std::uint64_t combine_labels(std::uint64_t first, std::uint64_t second) {
  return (first + 1) * 0x9E3779B97F4A7C15ULL + second;
}

using Probe = std::function<void(std::span<const Node>, std::span<Trait>)>;

struct Stretch {
  double lower;
  double upper;
};

struct Survey {
  std::vector<double> breaks;  // Ascending.
  Trait summary;               // Of the whole stretch, for a survey in one more dimension.
};

// Probes each stretch at `spacing`, then locates every change of label to `precision`.
std::vector<Survey> survey(std::span<const Stretch> stretches, double spacing, double precision,
                           const Probe& probe);

}  // namespace epiuq
