// Package ipopt knows the names of IPOPT's options, for every interface that stands in for IPOPT.
package ipopt

import (
	"slices"
	"strings"
)

// Kind says what becomes of an option.
type Kind int

const (
	// Foreign is a name that IPOPT does not have.
	Foreign Kind = iota
	// Renamed has a counterpart among MALM's options, which takes the same value.
	Renamed
	// Tuning chooses among IPOPT's algorithms and outputs, and does not change what is asked for.
	Tuning
	// Unmatched asks for something that MALM has no option for, so ignoring it deserves a warning.
	Unmatched
)

var renamed = map[string]string{"max_iter": "maxiter", "maxit": "maxiter", "max_cpu_time": "max_time", "max_wall_time": "max_time"}

// In these lists a name that ends in _ stands for all that begin with it.
const (
	unmatched = `compl_inf_tol constr_viol_tol diverging_iterates_tol dual_inf_tol halt_on_ampl_error
		nlp_lower_bound_inf nlp_upper_bound_inf output_file`

	tuning = `accept_ acceptable_ adaptive_mu_ alpha_ barrier_tol_factor bound_ check_derivatives_for_naninf chi_ constr_mult_
		constraint_violation_norm_type corrector_ delta delta_y_max dependency_ derivative_test_ epsilon_c eta_
		evaluate_orig_obj_at_resto_trial expect_infeasible_problem expect_infeasible_problem_ fast_ file_ filter_
		findiff_perturbation first_hessian_perturbation fixed_ gamma_ grad_f_constant hessian_approximation_space
		hessian_constant honor_original_bounds hsllib inf_pr_output jac_c_constant jac_d_constant jacobian_regularization_
		kappa_ least_square_init_ limited_memory_ line_search_method linear_ ma27_ ma28_ ma57_ ma77_ ma86_ ma97_ magic_steps
		max_filter_resets max_hessian_perturbation max_refinement_steps max_resto_iter max_soc max_soft_resto_iters mehrotra_
		min_alpha_primal min_hessian_perturbation min_refinement_steps mu_ mult_diverg_ mumps_ neg_curv_test_ never_use_
		nlp_scaling_ nu_ num_linear_variables obj_max_inc pardiso_ pardisolib pardisomkl_ pen_ penalty_ perturb_
		piecewisepenalty_ point_perturbation_radius print_ quality_function_ recalc_y recalc_y_feas_tol replace_bounds
		required_infeasibility_reduction residual_ resto_ rho s_max s_phi s_theta sb sigma_ skip_ slack_ soc_method
		soft_resto_ spral_ start_with_resto suppress_all_output tau_min theta_ timing_statistics tiny_step_ vartheta
		warm_start_ watchdog_ wsmp_`
)

// Find returns the option's kind, and MALM's name for one that is Renamed. The few options that change the model or
// the output, such as obj_scaling_factor and print_level, are for the caller to take first.
func Find(name string) (kind Kind, counterpart string) {
	switch {
	case renamed[name] != "":
		return Renamed, renamed[name]
	case lists(unmatched, name):
		return Unmatched, ""
	case lists(tuning, strings.TrimPrefix(name, "resto.")): // the prefix aims an option at IPOPT's restoration phase
		return Tuning, ""
	}
	return Foreign, ""
}

func lists(list, name string) bool {
	return slices.ContainsFunc(strings.Fields(list), func(entry string) bool {
		return name == entry || strings.HasSuffix(entry, "_") && strings.HasPrefix(name, entry)
	})
}
