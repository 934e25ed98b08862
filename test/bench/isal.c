/* ISA-L's speed on a 50 x 22 matrix and 64 KiB rows, in billions of byte-multiplies per second. */
#include <isa-l/erasure_code.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { IN = 22, OUT = 50, WIDTH = 65536, ROUNDS = 500 };

int main(void) {
  static unsigned char matrix[IN * OUT], tables[32 * IN * OUT];
  unsigned char *rows[IN + OUT];
  struct timespec start, end;
  for (int i = 0; i < IN * OUT; i++) matrix[i] = rand();
  for (int i = 0; i < IN + OUT; i++) {
    rows[i] = aligned_alloc(64, WIDTH);
    for (int j = 0; j < WIDTH; j++) rows[i][j] = rand();
  }
  ec_init_tables(IN, OUT, matrix, tables);
  clock_gettime(CLOCK_MONOTONIC, &start);
  for (int round = 0; round < ROUNDS; round++) ec_encode_data(WIDTH, IN, OUT, tables, rows, rows + IN);
  clock_gettime(CLOCK_MONOTONIC, &end);
  printf("%f\n", (double)IN * OUT * WIDTH * ROUNDS / ((end.tv_sec - start.tv_sec) * 1e9 + (end.tv_nsec - start.tv_nsec)));
}
