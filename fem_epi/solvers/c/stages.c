/* The sums over a Runge-Kutta step's stages, each in one pass over memory. */
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))

/* `explicit` has rows of `size` rates, and `losses` rows of `moving` rates of loss by movement. */
typedef struct {
    int64_t size, moving;
    const double *start, *explicit, *losses;
} Stages;

INLINE void sum_rates(Stages s, int count, const double *of_explicit, const double *of_losses, double *out) {
#pragma omp simd
    for (int64_t i = 0; i < s.moving; i++) {
        double change = 0;
        for (int k = 0; k < count; k++)
            change += of_explicit[k] * s.explicit[k * s.size + i] - of_losses[k] * s.losses[k * s.moving + i];
        out[i] = s.start[i] + change;
    }
#pragma omp simd
    for (int64_t i = s.moving; i < s.size; i++) {
        double change = 0;
        for (int k = 0; k < count; k++) change += of_explicit[k] * s.explicit[k * s.size + i];
        out[i] = s.start[i] + change;
    }
}

/* The start, plus the weighted rates of the first `count` rows, of at most five. */
void sum_stages(int64_t size, int64_t moving, const double *start, const double *explicit, const double *losses,
                int64_t count, const double *restrict of_explicit, const double *restrict of_losses,
                double *restrict out) {
    Stages s = {size, moving, start, explicit, losses};
    switch (count) {
    case 1: sum_rates(s, 1, of_explicit, of_losses, out); break;
    case 2: sum_rates(s, 2, of_explicit, of_losses, out); break;
    case 3: sum_rates(s, 3, of_explicit, of_losses, out); break;
    case 4: sum_rates(s, 4, of_explicit, of_losses, out); break;
    default: sum_rates(s, 5, of_explicit, of_losses, out);
    }
}

INLINE double finish_range(Stages s, int64_t from, int64_t to, int moves, const double *weights,
                           const double *of_error, const double *allowed, double *out) {
    double squares = 0;
#pragma omp simd reduction(+ : squares)
    for (int64_t i = from; i < to; i++) {
        double change = 0, error = 0;
        for (int k = 0; k < 5; k++) {
            double rate = s.explicit[k * s.size + i] - (moves ? s.losses[k * s.moving + i] : 0);
            change += weights[k] * rate, error += of_error[k] * rate;
        }
        out[i] = s.start[i] + change;
        squares += (error / allowed[i]) * (error / allowed[i]);
    }
    return squares;
}

/* The step's end from five rows of rates, and the sum of the `squares` of error over allowance. */
void finish_step(int64_t size, int64_t moving, const double *start, const double *explicit,
                 const double *losses, const double *restrict weights, const double *restrict of_error,
                 const double *allowed, double *restrict out, double *squares) {
    Stages s = {size, moving, start, explicit, losses};
    *squares = finish_range(s, 0, moving, 1, weights, of_error, allowed, out) +
               finish_range(s, moving, size, 0, weights, of_error, allowed, out);
}
