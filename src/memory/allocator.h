#pragma once

#include <array>
#include <cstddef>
#include <span>

#include "memory/budget.h"

namespace mcring::memory {

// One thread's blocks of memory. A freed block is kept for the next request, and stays charged to the budget,
// so steady traffic reaches neither the system allocator nor another thread.
class Allocator {
 public:
  // `threads` is how many allocators share the budget.
  explicit Allocator(Budget& budget, size_t threads = 1);
  Allocator(const Allocator&) = delete;
  Allocator& operator=(const Allocator&) = delete;
  ~Allocator();

  // A block of at least `bytes`, whatever the budget says. For sizes that something else already bounds.
  std::span<char> take(size_t bytes);
  // A block of at least `bytes`, or an empty span if the budget has no room at this priority.
  std::span<char> try_take(size_t bytes, Priority priority);
  // The size may be the block's or the one that was asked for.
  void give_back(std::span<char> block);

  // Frees the blocks that nobody has wanted since the last call.
  void trim() { free_spares(false); }
  void free_spares(bool all = true);

  Budget& budget() const { return budget_; }

 private:
  struct FreeBlock {
    FreeBlock* next;
  };
  struct SizeClass {
    FreeBlock* first = nullptr;
    size_t count = 0;
    size_t unwanted = 0;  // the lowest count since the last trim
  };

  static char* pop(SizeClass& size_class, size_t size);
  char* allocate(size_t size);
  void deallocate(char* block, size_t size);

  Budget& budget_;
  std::array<SizeClass, 112> size_classes_;
  size_t spare_bytes_ = 0;
  size_t heap_bytes_ = 0;
  size_t heap_peak_ = 0;
  size_t heap_slack_;
};

// Hands the heap's free pages back to the kernel, which free() does only for the heap's end.
void return_free_pages();

}  // namespace mcring::memory
