#pragma once

#include <string_view>
#include <vector>

#include "keys.h"
#include "ledger.h"

/** `kEnd` stands for the END line that closes a get of one key or many. */
enum class Verb { kGet, kEnd, kSet, kAppend, kDelete };

/** A reply that is owed, and what it must say. */
struct Expectation {
  Verb verb;
  Key key;
  /** What the key holds when the server reaches this request; for a set, just after. */
  Item item;
  uint32_t sent_value_bytes;
  uint32_t ttl_seconds;
};

/** The requests that one connection has in flight. They are sent together. */
struct Batch {
  std::vector<char> buffer;
  size_t length_bytes = 0;
  std::vector<Expectation> expected;
  size_t answered = 0;
  /** When the batch was to be sent. Latency counts from here. */
  double due_seconds = 0;
  /** Keys that missed, which a look-aside client sets at the head of its next batch. */
  std::vector<Key> refills;

  bool IsAnswered() const { return answered == expected.size(); }
};
