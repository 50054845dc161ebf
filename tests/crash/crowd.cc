#include "tests/crash/crowd.h"

#include <fmt/format.h>
#include <gtest/gtest.h>

#include <algorithm>

#include "base/executor.h"
#include "journal/no_wait.h"

namespace epsfs {
namespace {

thread_local Crowd::Call* call_of_this_thread = nullptr;

bool HasKnownPlace(const Crowd::Call& call) { return call.timed && call.answer.error == 0; }

}  // namespace

// The time stands still for as long as only one call asks, so that one try sees one time. Outside a
// try, it is a commit that asks, and the call may have made its change long before.
Timestamp Crowd::WallTime() const {
  if (Call* const call = call_of_this_thread; call != nullptr && NoWait::tries() != nullptr) {
    if (std::exchange(last_timed_, call) != call) call->action.time = clock_.Tick();
    call->timed = true;
  }
  return clock_.WallTime();
}

std::vector<Action> Crowd::MakeUp(Workload& workload, const Model& model, size_t count) {
  std::vector<Action> actions;
  while (actions.size() < count) {
    Action action = workload.Next(model);
    if (action.verb == Verb::kForget || action.verb == Verb::kList) continue;
    actions.push_back(std::move(action));
  }
  return actions;
}

std::vector<Crowd::Pin> Crowd::PinsFor(std::span<const Action> actions, const Model& model) {
  std::vector<Pin> pins;
  for (const auto& [directory, node] : model.nodes()) {
    for (const auto& entry : node.entries) {
      if (std::ranges::any_of(actions, [&](const Action& action) {
            return action.inode == entry.second || action.other == entry.second;
          })) {
        pins.push_back({.take = {.verb = Verb::kLookup, .inode = directory, .name = entry.first},
                        .release = {.verb = Verb::kForget, .inode = entry.second, .length = 1}});
      }
    }
  }
  return pins;
}

std::vector<Crowd::Call> Crowd::Perform(Volume& volume, std::span<const Action> actions,
                                        const std::function<void()>& other) {
  std::vector<Call> calls;
  const Timestamp start = clock_.Tick();
  for (const Action& action : actions) calls.emplace_back(Call{action}).action.time = start;
  std::vector<Task> tasks{Task(other)};
  for (Call& call : calls) {
    tasks.emplace_back([&] {
      call_of_this_thread = &call;
      call.answer = epsfs::Perform(volume, call.action);
      call_of_this_thread = nullptr;
    });
  }
  for (const Task& task : tasks) task.Start(threads_);
  for (const Task& task : tasks) task.Join();
  last_timed_ = nullptr;
  for (const Task& task : tasks) task.Wait();
  return calls;
}

bool Crowd::AddTo(History& history, std::vector<Call> calls) const {
  std::string all;
  for (const Call& call : calls) {
    all += fmt::format("\n{}: {}:{}", call.action.time.seconds, Describe(call.action),
                       Describe(call.answer));
  }
  SCOPED_TRACE(all);
  std::vector<Call> unplaced;
  std::ranges::remove_copy_if(calls, std::back_inserter(unplaced), HasKnownPlace);
  std::erase_if(calls, std::not_fn(HasKnownPlace));
  const auto time_of = [](const Call& call) { return call.action.time; };
  const bool overtaken = !std::ranges::is_sorted(calls, {}, time_of);
  std::ranges::sort(calls, {}, time_of);

  const auto add_those_that_fit = [&](Timestamp time) {
    std::erase_if(unplaced, [&](Call& call) {
      call.action.time = time;
      if (Model(history.latest()).Perform(call.action) != call.answer) return false;
      history.Add(call.action, Now());
      return true;
    });
  };
  for (const Call& call : calls) {
    add_those_that_fit(call.action.time);
    EXPECT_EQ(Describe(call.answer), Describe(history.Add(call.action, Now())))
        << Describe(call.action);
  }
  add_those_that_fit(clock_.WallTime());
  for (const Call& call : unplaced) {
    ADD_FAILURE() << Describe(call.action)
                  << " has an answer that it could at no time have had:" << Describe(call.answer);
  }
  return overtaken;
}

}  // namespace epsfs
