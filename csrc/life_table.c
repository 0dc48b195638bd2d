/* The hazard that lives gather as they age through a life table. */
#include "inline.h"
#include "survgen.h"

/* Since birth. Each year of age lies in two calendar years, and `late` of it in the second. */
INLINE double gathered(const sg_life_table *table, size_t row, double late, double age, double *rate) {
    size_t last = table->n_ages - 1, whole = age < (double)last && age > 0.0 ? (size_t)(int)age : age > 0.0 ? last : 0;
    size_t cell = row * table->n_ages + whole, next = cell + table->n_ages;
    double first = table->rates[cell], second = table->rates[next], within = age - (double)(int)whole;
    double before = (1.0 - late) * table->cumulative[cell] + late * table->cumulative[next];
    double after_new_year = within - (1.0 - late);
    *rate = after_new_year < 0.0 ? first : second;
    return before + first * within + (second - first) * at_least(after_new_year, 0.0);
}

void sg_age(const sg_life_table *table, size_t n_lives, const double *rows, const double *late, const double *ages,
            const double *years, size_t n_times, size_t stride, double *cumulative, double *rates) {
    for (size_t i = 0; i < n_lives; i++, years += stride, cumulative += n_times, rates += n_times) {
        size_t row = (size_t)rows[i];
        double unused, start = gathered(table, row, late[i], ages[i], &unused);
        for (size_t k = 0; k < n_times; k++)
            cumulative[k] = at_least(gathered(table, row, late[i], ages[i] + years[k], rates + k) - start, 0.0);
    }
}
