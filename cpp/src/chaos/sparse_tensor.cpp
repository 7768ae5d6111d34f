#include <algorithm>
#include <cmath>

#include "chaos/projection.hpp"
#include "epiuq/numerics/threads.hpp"

namespace epiuq::chaos {
namespace {

// A tensor that may be larger than this is counted before any of it is stored.
constexpr double kStoredUnseen = 1e6;
constexpr double kMostTableWork = 4e9;

// Each entry has an index for the result and one for each operand.
struct Entries {
  std::vector<double> values;
  std::vector<std::uint32_t> indices;
};

// The rules on degrees decide what is zero. Size cannot, as a rate may be 1e-8.
bool may_be_nonzero(const Factor& factor, std::span<const std::uint32_t> members,
                    std::size_t multiplier_degree) {
  std::size_t sum = 0;
  std::size_t highest = 0;
  for (const std::uint32_t member : members) {
    sum += factor.degrees[member];
    highest = std::max(highest, factor.degrees[member]);
  }
  if (multiplier_degree == 0 && members.size() == 2) return members[0] == members[1];
  return 2 * highest <= sum + multiplier_degree &&
         !(factor.symmetric && multiplier_degree == 0 && sum % 2 == 1);
}

// Ordered by the highest member, so that a search can stop at the first that cannot fit.
Entries factor_table(const Factor& factor, const Multiplier& multiplier, std::size_t slots) {
  Entries table;
  std::vector<std::uint32_t> members(slots);
  for (std::uint32_t highest = 0; highest < factor.members(); ++highest) {
    checkpoint();
    for (std::size_t carry = 0; carry < slots;) {
      if (std::ranges::max(members) == highest &&
          may_be_nonzero(factor, members, multiplier.degree)) {
        double sum = 0;
        for (std::size_t node = 0; node < factor.nodes(); ++node) {
          double term = factor.weights[node] * multiplier.values[node];
          for (const std::uint32_t member : members) term *= factor.values[member][node];
          sum += term;
        }
        // Exactly 1 where orthonormality says so, or rounding would build up over the steps.
        const bool is_norm = multiplier.degree == 0 &&
                             std::ranges::count(members, 0U) + 2 >= std::ssize(members) &&
                             std::ranges::count(members, highest) >=
                                 std::min<std::ptrdiff_t>(2, std::ssize(members));
        table.values.push_back(is_norm ? 1 : sum);
        table.indices.insert(table.indices.end(), members.begin(), members.end());
      }
      for (carry = 0; carry < slots && members[carry]++ == highest; ++carry) members[carry] = 0;
    }
  }
  return table;
}

// Walks down the basis's tree in every slot at once.
class Walk {
 public:
  Walk(const Basis& basis, std::vector<Entries> tables, std::size_t slots)
      : basis_(basis),
        tables_(std::move(tables)),
        slots_(slots),
        places_((tables_.size() + 1) * slots) {}

  // False if there are more than `most`. Without `entries`, it only counts.
  bool collect(double most, Entries* entries) {
    room_ = most;
    entries_ = entries;
    descend(0, 1);
    return room_ >= 0;
  }

 private:
  void descend(std::size_t depth, double value) {
    const std::uint32_t* const here = places_.data() + depth * slots_;
    if (depth == tables_.size()) {
      --room_;
      if (entries_ == nullptr) return;
      entries_->values.push_back(value);
      entries_->indices.insert(entries_->indices.end(), here, here + slots_);
      return;
    }
    if (depth == 1) checkpoint();
    const Entries& table = tables_[depth];
    const auto& branches = basis_.branches(depth);
    std::uint32_t* const next = places_.data() + (depth + 1) * slots_;
    std::uint32_t widest = 0;
    for (std::size_t slot = 0; slot < slots_; ++slot)
      widest = std::max(widest, branches[here[slot]].count);
    for (std::size_t entry = 0; entry < table.values.size() && room_ >= 0; ++entry) {
      bool fits = true;
      for (std::size_t slot = 0; slot < slots_; ++slot) {
        const std::uint32_t member = table.indices[entry * slots_ + slot];
        if (member >= widest) return;
        fits = fits && member < branches[here[slot]].count;
        next[slot] = branches[here[slot]].first + member;
      }
      if (fits) descend(depth + 1, value * table.values[entry]);
    }
  }

  const Basis& basis_;
  std::vector<Entries> tables_;
  std::size_t slots_;
  std::vector<std::uint32_t> places_;
  double room_ = 0;
  Entries* entries_ = nullptr;
};

class SparseTensor : public Projection {
 public:
  explicit SparseTensor(Entries entries) : entries_(std::move(entries)) {}

  void add(std::span<const double* const> operands, double scale, double* result) override {
    const std::uint32_t* index = entries_.indices.data();
    if (operands.size() == 2) {
      const double* const first = operands[0];
      const double* const second = operands[1];
      for (const double value : entries_.values) {
        result[index[0]] += scale * value * first[index[1]] * second[index[2]];
        index += 3;
      }
      return;
    }
    for (double value : entries_.values) {
      double& sum = result[*index++];
      for (const double* operand : operands) value *= operand[*index++];
      sum += scale * value;
    }
  }

 private:
  Entries entries_;
};

}  // namespace

std::unique_ptr<Projection> sparse_tensor(const Basis& basis,
                                          std::span<const Multiplier> multipliers,
                                          std::size_t operands, double most) {
  const std::size_t slots = operands + 1;
  for (const Factor& factor : basis.factors()) {
    const double size = std::pow(factor.members(), slots);
    if (size > 4 * most ||
        size * static_cast<double>(factor.nodes()) > std::min(kMostTableWork, 100 * most))
      return nullptr;
  }
  std::vector<Entries> tables;
  for (std::size_t k = 0; k < multipliers.size(); ++k)
    tables.push_back(factor_table(basis.factors()[k], multipliers[k], slots));
  Walk walk(basis, std::move(tables), slots);
  Entries entries;
  if (!walk.collect(std::min(most, kStoredUnseen), &entries)) {
    entries = {};
    if (most <= kStoredUnseen || !walk.collect(most, nullptr)) return nullptr;
    walk.collect(most, &entries);
  }
  return std::make_unique<SparseTensor>(std::move(entries));
}

}  // namespace epiuq::chaos
