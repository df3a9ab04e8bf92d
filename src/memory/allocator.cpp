#include "memory/allocator.h"

#include <malloc.h>
#include <sys/mman.h>

#include <algorithm>
#include <bit>
#include <cstdlib>
#include <new>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(block, size) static_cast<void>(size)
#define ASAN_UNPOISON_MEMORY_REGION(block, size) static_cast<void>(size)
#endif

namespace mcring::memory {
namespace {

constexpr size_t kSmallest = 64;
constexpr size_t kHeapOverhead = 16;
// From here up a block is a mapping of its own, so that freeing it cannot leave a hole in the heap.
constexpr size_t kMapped = 128 * kKiB;

// Four sizes to each doubling: 64, 80, 96, 112, 128, 160 and so on.
constexpr size_t shelf_for(size_t bytes) {
  if (bytes <= kSmallest) return 0;
  const size_t shift = std::bit_width(bytes - 1) - 3;
  return (shift - 4) * 4 + ((bytes - 1) >> shift) - 3;
}
constexpr size_t size_on(size_t size_class) { return (4 + size_class % 4) << (4 + size_class / 4); }

}  // namespace

Allocator::Allocator(Budget& budget, size_t threads)
    : budget_(budget), heap_slack_(std::max(8 * kMiB / threads, 256 * kKiB)) {}

Allocator::~Allocator() { free_spares(); }

char* Allocator::pop(SizeClass& size_class, size_t size) {
  FreeBlock* spare = size_class.first;
  ASAN_UNPOISON_MEMORY_REGION(spare, size);
  size_class.first = spare->next;
  __builtin_prefetch(size_class.first, 1);  // blocks have mostly left the cache by the time they are reused
  size_class.unwanted = std::min(size_class.unwanted, --size_class.count);
  return reinterpret_cast<char*>(spare);
}

std::span<char> Allocator::take(size_t bytes) {
  const size_t index = shelf_for(bytes);
  const size_t size = size_on(index);
  if (size_classes_[index].first != nullptr) {
    spare_bytes_ -= size;
    return {pop(size_classes_[index], size), size};
  }
  budget_.charge(size + kHeapOverhead);
  return {allocate(size), size};
}

std::span<char> Allocator::try_take(size_t bytes, Priority priority) {
  const size_t index = shelf_for(bytes);
  if (size_classes_[index].first != nullptr) return take(bytes);
  const size_t size = size_on(index);
  if (spare_bytes_ > 0 && !budget_.has_room(priority, size + kHeapOverhead)) free_spares();
  if (budget_.try_charge(size + kHeapOverhead, priority)) return {allocate(size), size};
  if (priority != Priority::prefetch) budget_.note_starvation();
  return {};
}

void Allocator::give_back(std::span<char> block) {
  const size_t index = shelf_for(block.size());
  const size_t size = size_on(index);
  if (!budget_.has_room(Priority::prefetch)) return deallocate(block.data(), size);
  SizeClass& size_class = size_classes_[index];
  size_class.first = new (block.data()) FreeBlock{size_class.first};
  ++size_class.count;
  spare_bytes_ += size;
  ASAN_POISON_MEMORY_REGION(block.data(), size);
}

void Allocator::free_spares(bool all) {
  for (size_t index = 0; index < size_classes_.size(); ++index) {
    SizeClass& size_class = size_classes_[index];
    const size_t size = size_on(index);
    for (size_t count = all ? size_class.count : size_class.unwanted; count > 0; --count) {
      spare_bytes_ -= size;
      deallocate(pop(size_class, size), size);
    }
    size_class.unwanted = size_class.count;
  }
}

char* Allocator::allocate(size_t size) {
  if (size >= kMapped) {
    void* block = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (block == MAP_FAILED) throw std::bad_alloc();
    return static_cast<char*>(block);
  }
  heap_bytes_ += size;
  heap_peak_ = std::max(heap_peak_, heap_bytes_);
  return static_cast<char*>(::operator new(size));
}

void Allocator::deallocate(char* block, size_t size) {
  if (size >= kMapped) {
    munmap(block, size);
  } else {
    ::operator delete(block);
    heap_bytes_ -= size;
    // Freed heap stays resident, where the budget would let others take as much again.
    if (heap_peak_ - heap_bytes_ > heap_slack_) {
      budget_.ask_for_trim();
      heap_peak_ = heap_bytes_;
    }
  }
  budget_.release(size + kHeapOverhead);
}

void return_free_pages() { malloc_trim(0); }

}  // namespace mcring::memory
