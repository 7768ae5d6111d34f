#include <algorithm>
#include <cmath>
#include <numeric>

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
  std::vector<std::size_t> ends;  // Of the runs of entries that belong together.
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
    table.ends.push_back(table.values.size());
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
    if (tables_.empty()) {
      keep(places_, 1);
    } else if (slots_ == 3) {
      descend<3>(0, 1);
    } else if (slots_ == 2) {
      descend<2>(0, 1);
    } else {
      descend<0>(0, 1);
    }
    return room_ >= 0;
  }

 private:
  // With `Slots` known, the loops over them unroll. Zero stands for any number.
  template <std::size_t Slots>
  void descend(std::size_t depth, double value) {
    const std::size_t slots = Slots > 0 ? Slots : slots_;
    if (depth == 1) checkpoint();
    const Entries& table = tables_[depth];
    const auto* const branches = basis_.branches(depth).data();
    const std::uint32_t* const here = places_.data() + depth * slots;
    std::uint32_t* const next = places_.data() + (depth + 1) * slots;
    std::uint32_t widest = 0;
    for (std::size_t slot = 0; slot < slots; ++slot)
      widest = std::max(widest, branches[here[slot]].count);
    const std::uint32_t* members = table.indices.data();
    for (std::size_t entry = 0; entry < table.ends[widest - 1] && room_ >= 0;
         ++entry, members += slots) {
      bool fits = true;
      for (std::size_t slot = 0; slot < slots; ++slot)
        fits &= members[slot] < branches[here[slot]].count;
      // A product of two expansions is symmetric in them, so only one order of each pair is kept.
      if (!fits || (Slots == 3 && here[1] == here[2] && members[1] > members[2])) continue;
      for (std::size_t slot = 0; slot < slots; ++slot)
        next[slot] = branches[here[slot]].first + members[slot];
      if (depth + 1 < tables_.size()) {
        descend<Slots>(depth + 1, value * table.values[entry]);
      } else {
        keep({next, slots}, value * table.values[entry]);
      }
    }
  }

  void keep(std::span<const std::uint32_t> indices, double value) {
    --room_;
    if (entries_ == nullptr) return;
    entries_->values.push_back(indices.size() == 3 && indices[1] == indices[2] ? value / 2 : value);
    for (const std::uint32_t index : indices) entries_->indices.push_back(index);
  }

  const Basis& basis_;
  std::vector<Entries> tables_;
  std::size_t slots_;
  std::vector<std::uint32_t> places_;
  double room_ = 0;
  Entries* entries_ = nullptr;
};

// Its entries are sorted by the result's index, and keep only the operands'.
class SparseTensor : public Projection {
 public:
  SparseTensor(const Entries& entries, std::size_t operands, std::size_t size)
      : rows_{std::vector<double>(entries.values.size()),
              std::vector<std::uint32_t>(entries.values.size() * operands),
              std::vector<std::size_t>(size)} {
    for (std::size_t k = 0; k < entries.values.size(); ++k)
      ++rows_.ends[entries.indices[k * (operands + 1)]];
    std::exclusive_scan(rows_.ends.begin(), rows_.ends.end(), rows_.ends.begin(), std::size_t{0});
    const std::uint32_t* index = entries.indices.data();
    for (const double value : entries.values) {
      const std::size_t place = rows_.ends[*index++]++;
      rows_.values[place] = value;
      for (std::size_t k = 0; k < operands; ++k) rows_.indices[place * operands + k] = *index++;
    }
  }

  void add(std::span<const double* const> operands, double scale, double* result) override {
    const std::uint32_t* const indices = rows_.indices.data();
    if (operands.size() == 1) {
      add_rows(scale, result, [=, only = operands[0]](std::size_t k) { return only[indices[k]]; });
    } else if (operands.size() == 2) {
      add_rows(scale, result, [=, first = operands[0], second = operands[1]](std::size_t k) {
        const std::uint32_t i = indices[2 * k];
        const std::uint32_t j = indices[2 * k + 1];
        return first[i] * second[j] + first[j] * second[i];
      });
    } else {
      add_rows(scale, result, [=](std::size_t k) {
        double product = 1;
        for (std::size_t slot = 0; slot < operands.size(); ++slot)
          product *= operands[slot][indices[k * operands.size() + slot]];
        return product;
      });
    }
  }

 private:
  template <class Product>
  void add_rows(double scale, double* result, const Product& product) const {
    const double* const values = rows_.values.data();
    for (std::size_t k = 0; const std::size_t end : rows_.ends) {
      double sum = 0;
      for (; k < end; ++k) sum += values[k] * product(k);
      *result++ += scale * sum;
    }
  }

  Entries rows_;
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
  tables.reserve(multipliers.size());
  for (std::size_t k = 0; k < multipliers.size(); ++k)
    tables.push_back(factor_table(basis.factors()[k], multipliers[k], slots));
  Walk walk(basis, std::move(tables), slots);
  Entries entries;
  entries.values.reserve(basis.size() << (slots == 3 ? 6U : 2U));
  entries.indices.reserve(entries.values.capacity() * slots);
  if (!walk.collect(std::min(most, kStoredUnseen), &entries)) {
    entries = {};
    if (most <= kStoredUnseen || !walk.collect(most, nullptr)) return nullptr;
    walk.collect(most, &entries);
  }
  return std::make_unique<SparseTensor>(entries, operands, basis.size());
}

}  // namespace epiuq::chaos
