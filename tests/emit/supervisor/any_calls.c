/* For Frama-C's Eva: any sequence of calls with any arguments, and guards that answer anything. */
#include "supervisor.c"

static volatile real any_real;
static volatile int any_int;

real GUARD(int mode, int model, const real *x)
{
    /*@ assert 1 <= mode <= MODES && 0 <= model < MODELS; */
    /*@ assert \valid_read(x + (0 .. STATES - 1)); */
    return any_real;
}

int main(void)
{
    static Supervisor s;

    CALL(init)(&s);
    while (any_int) {
        if (any_int) {
            (void)CALL(set_inertia)(&s, any_real);
        }
        const int mode = CALL(step)(&s, any_real, any_real);
        /*@ assert 1 <= mode <= MODES; */
        (void)CALL(power)(&s, any_int);
        (void)CALL(loss_pu)(&s);
    }
    return 0;
}
