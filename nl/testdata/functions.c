/* External functions for the tests. With -DWITH_ASL it is built on AMPL's own header, which checks layout.h. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#ifdef WITH_ASL
#define No_AE_redefs
#include "funcadd.h"
#else
#include "../internal/amplfunc/layout.h"
typedef ampl_arguments arglist;
typedef ampl_exports AmplExports;
#define at positions
#define ra reals
#define nr real_count
#define sa strings
#define derivs gradient
#define hes hessian
#define dig constant
#define funcinfo info
#define AE exports
#define Errmsg error
#define TMI temporaries
#define Addfunc add_function
#define Tempmem temporary_memory
#define SnprintF bounded_printing[0]
#endif

/* factor * a * b^2, with the factor from its registration. */
static double product(arglist *call) {
    double factor = *(double *)call->funcinfo, a = call->ra[0], b = call->ra[1];
    if (call->derivs) call->derivs[0] = factor * b * b, call->derivs[1] = 2 * factor * a * b;
    if (call->hes) call->hes[1] = 2 * factor * b, call->hes[2] = 2 * factor * a;
    return factor * a * b * b;
}

/* property(x, name, k) is k log(x) for "entropy". It has no derivative in k. */
static double property(arglist *call) {
    enum { LENGTH = 64 };
    const char *name = call->sa[-1 - call->at[1]];
    double x = call->ra[call->at[0]], k = call->ra[call->at[2]];
    if (strcmp(name, "entropy") != 0 || x <= 0) {
        char *message = call->AE->Tempmem(call->TMI, LENGTH);
        ((int (*)(char *, size_t, const char *, ...))call->AE->SnprintF)(message, LENGTH, "no %s at %g", name, x);
        call->Errmsg = message;
        return 0;
    }
    if (!call->dig[1]) call->Errmsg = "'k must be constant";
    if (call->derivs) call->derivs[0] = k / x;
    if (call->hes) call->hes[0] = -k / (x * x);
    return k * log(x);
}

void funcadd_ASL(AmplExports *exports) {
    static double three = 3;
    exports->Addfunc("product", product, 0, 2, &three, exports);
    exports->Addfunc("property", property, 1, -4, NULL, exports);
}
