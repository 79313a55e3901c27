/* A sparse factorisation A = L D U without pivoting, by the multifrontal method (Duff and Reid 1983).
 *
 * The pattern is symmetric. The `inner` unknowns are eliminated, and those of the border, which come last,
 * are left with a Schur complement. U is stored by rows as L is by columns, so one routine serves both, and
 * a solve with the transpose only swaps them.
 */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));

/* A supernode: neighbouring columns of L that have the same rows below them. */
typedef struct {
    int first, width, below;
} Shape;

typedef struct {
    Shape shape;
    int parent, child, sibling; /* -1 for none */
    int64_t rows, values;       /* where its rows and its entries start */
    int64_t update;             /* where its update of the later rows waits for its parent */
} Supernode;

typedef struct {
    int inner, size;
    const int *starts, *columns; /* the matrix in CSR form; `columns` is lent for one call */
    int *order, *position;       /* the unknown that is eliminated at each position, and the inverse */
    int count;
    Supernode *supernodes; /* children first */
    Shape *sweep;          /* the same in the order of `rows` and of the entries, which solves follow */
    int *rows;
    int64_t row_count, entry_count, workspace;
} Pattern;

/* A lower trapezoid of this height is stored column after column. Entry (i, j) is at column_start + i. */
static inline int64_t column_start(int64_t height, int64_t j) { return j * height - j * (j + 1) / 2; }
static inline int64_t trapezoid(int64_t height, int64_t width) { return column_start(height, width) + width; }
