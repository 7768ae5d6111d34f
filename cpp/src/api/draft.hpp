// A compartment model while it is being built.
#pragma once

#include "api/engine.hpp"
#include "epiuq/chaos/ensemble.hpp"

namespace epiuq::api {

struct Draft : std::enable_shared_from_this<Draft> {
  chaos::System system;
  std::vector<std::variant<Axis, Block>> axes;
  std::optional<std::uint32_t> population;

  static Rate combine(chaos::Op op, const Rate& first, const Rate& second);
  Rate add(const chaos::Term& term);
  Rate at(std::uint32_t term);
  std::uint32_t term_of(const Rate& rate);
  std::uint32_t compartment_of(const Rate& rate) const;
  chaos::Ensemble finish();
  std::uint32_t total();
};

}  // namespace epiuq::api
