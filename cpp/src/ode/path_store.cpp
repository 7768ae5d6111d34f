#include "ode/path_store.hpp"

#include <algorithm>
#include <cmath>
#include <list>
#include <map>
#include <mutex>
#include <tuple>

#include "ode/run_paths.hpp"

#ifndef _WIN32
#include <pthread.h>
#endif

namespace epiuq::compartments {
namespace {

// Empirical: enough for two outputs of a model with hundreds of steps on each path.
constexpr std::size_t kMostStoredBytes = std::size_t{256} << 20U;
// Empirical: with so few columns, a quantity's values take far less room than its paths.
constexpr std::size_t kMostStoredColumns = 16;

// The observable is null for a recording, which serves any with the same curves.
using StoreKey = std::tuple<const PathStore*, const Observable*, std::vector<double>>;

struct Stored {
  Draws draws{};
  Recording recording{};
  Outcomes outcomes{};  // Beside a recording, only the populations.
  // It is held so that its address is not used again.
  std::shared_ptr<const Observable> observable{};

  std::size_t bytes() const {
    const std::size_t numbers = draws.inputs.rows() * draws.inputs.stride() +
                                outcomes.values.size() + 4 * outcomes.populations.size();
    return recording.bytes + numbers * sizeof(double);
  }
};

// A least-recently-used cache.
class Cache {
 public:
  // It is never destroyed, since a model may outlive the program's static objects.
  static Cache& shared() {
    static auto* const cache = new Cache;
    return *cache;
  }

  std::shared_ptr<const Stored> find(const StoreKey& key) {
    const std::scoped_lock lock(mutex_);
    const auto found = entries_.find(key);
    if (found == entries_.end()) return nullptr;
    by_age_.splice(by_age_.end(), by_age_, found->second.place);
    return found->second.stored;
  }

  void keep(StoreKey key, Stored stored) {
    auto kept = std::make_shared<const Stored>(std::move(stored));
    const std::scoped_lock lock(mutex_);
    const auto [entry, is_new] = entries_.try_emplace(std::move(key), Entry{kept, {}});
    if (!is_new) return;
    entry->second.place = by_age_.insert(by_age_.end(), &entry->first);
    bytes_ += kept->bytes();
    while (bytes_ > kMostStoredBytes) erase(entries_.find(*by_age_.front()));
  }

  void forget(const PathStore* store) {
    const std::scoped_lock lock(mutex_);
    auto entry = entries_.lower_bound({store, nullptr, {}});
    while (entry != entries_.end() && std::get<0>(entry->first) == store) erase(entry++);
  }

 private:
  struct Entry {
    std::shared_ptr<const Stored> stored;
    std::list<const StoreKey*>::iterator place;
  };

  Cache() {
#ifndef _WIN32
    // A fork waits for the lock, so that the child does not inherit it held.
    const auto unlock = [] { shared().mutex_.unlock(); };
    pthread_atfork([] { shared().mutex_.lock(); }, unlock, unlock);
#endif
  }

  void erase(std::map<StoreKey, Entry>::iterator entry) {
    bytes_ -= entry->second.stored->bytes();
    by_age_.erase(entry->second.place);
    entries_.erase(entry);
  }

  std::mutex mutex_;
  std::map<StoreKey, Entry> entries_;
  std::list<const StoreKey*> by_age_;
  std::size_t bytes_ = 0;
};

// Made as the library loads, so that no fork can meet it half made.
// NOLINTNEXTLINE(bugprone-throwing-static-initialization)
[[maybe_unused]] const Cache& cache_at_load = Cache::shared();

Outcomes replayed_or_solved(const PathStore& store, const Quantity& quantity,
                            const SolverSettings& settings, const Design& design,
                            std::vector<double> name) {
  name.insert(name.end(), quantity.observable->key.begin(), quantity.observable->key.end());
  StoreKey key{&store, nullptr, std::move(name)};
  // Steps in discrete time are quicker to take again than to record.
  const bool records =
      design.is_recorded && is_recordable(quantity) && !quantity.observable->system->discrete;
  if (const auto stored = records ? Cache::shared().find(key) : nullptr) {
    Outcomes outcomes = replay_paths(quantity, stored->draws.inputs, stored->recording);
    outcomes.weights = stored->draws.weights;
    outcomes.populations = stored->outcomes.populations;
    return outcomes;
  }
  Stored made{design.draw(), {.most_bytes = kMostStoredBytes / 2 / (design.rank + 1)}};
  Outcomes outcomes =
      run_paths(quantity, made.draws.inputs, settings, records ? &made.recording : nullptr);
  outcomes.weights = made.draws.weights;
  made.outcomes.populations = outcomes.populations;
  // A recording does not say which switch made a path chatter.
  if (made.recording.bytes > 0 && std::ranges::max(outcomes.fates) < Fate::chattering)
    Cache::shared().keep(std::move(key), std::move(made));
  return outcomes;
}

}  // namespace

PathStore::~PathStore() { Cache::shared().forget(this); }

Outcomes PathStore::outcomes(const Quantity& quantity, SolverSettings settings,
                             const Design& design) const {
  settings.stops_early = !is_recordable(quantity);
  std::vector<double> name = design.name;
  name.insert(name.end(),
              {static_cast<double>(design.name.size()), quantity.times.back(), settings.rtols[0],
               settings.lockstep_rtol, settings.knot_rtol, settings.follows_fading ? 1.0 : 0.0});
  if (quantity.columns() > kMostStoredColumns)
    return replayed_or_solved(*this, quantity, settings, design, std::move(name));
  StoreKey key{this, quantity.observable.get(), name};
  std::vector<double>& numbers = std::get<2>(key);
  numbers.insert(numbers.end(), {static_cast<double>(quantity.kind), quantity.level,
                                 quantity.rising ? 1.0 : 0.0, quantity.by_equilibrium ? 1.0 : 0.0});
  numbers.insert(numbers.end(), quantity.times.begin(), quantity.times.end());
  numbers.insert(numbers.end(), quantity.matrices.begin(), quantity.matrices.end());
  if (const auto stored = Cache::shared().find(key)) return stored->outcomes;
  Outcomes outcomes = replayed_or_solved(*this, quantity, settings, design, std::move(name));
  Cache::shared().keep(std::move(key), {.outcomes = outcomes, .observable = quantity.observable});
  return outcomes;
}

}  // namespace epiuq::compartments
