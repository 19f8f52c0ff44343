// Finding the accesses to memory that need a barrier between them and have none.
//
// The compiler reports every load and store to the functions at the end. CUDA orders one lane's
// accesses against another's only at __syncwarp, not at shuffles or votes. So if two lanes touch a
// cell between the same two barriers, and one of them writes, that is a race, however it turns out.

#define UNWATCHED __attribute__((no_sanitize("coverage"), noinline))

namespace races {

struct Cell {
  unsigned long address, epoch;
  unsigned readers, writers;  // a bit for each lane
};

constexpr int CELL_BYTES = 4, CELLS = 1 << 18;
Cell cells[CELLS];  // a cell that is pushed out by another can hide a race, but never feigns one

unsigned long epoch;                  // names a warp's time between two barriers; 0 outside a kernel
unsigned long stacks, stacks_length;  // which no other lane can see
unsigned lane;
bool found;

template <int BYTES, bool WRITE>
UNWATCHED void touch(unsigned long address) {
  if (address - stacks < stacks_length || epoch == 0) return;
  for (unsigned long at = address / CELL_BYTES; at <= (address + BYTES - 1) / CELL_BYTES; ++at) {
    Cell& cell = cells[at % CELLS];
    if (cell.address != at || cell.epoch != epoch) cell = {at, epoch, 0, 0};
    found |= ((cell.writers | (WRITE ? cell.readers : 0)) & ~(1u << lane)) != 0;
    (WRITE ? cell.writers : cell.readers) |= 1u << lane;
  }
}

}  // namespace races

#define WATCH(BYTES)                                                                                          \
  extern "C" UNWATCHED void __sanitizer_cov_load##BYTES(unsigned long at) { races::touch<BYTES, false>(at); } \
  extern "C" UNWATCHED void __sanitizer_cov_store##BYTES(unsigned long at) { races::touch<BYTES, true>(at); }
WATCH(1) WATCH(2) WATCH(4) WATCH(8) WATCH(16)
