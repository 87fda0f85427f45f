# The MILP of Caldas and Martins (2018), equations 2 to 16, with their index slips mended.
set T;
set P;
param n; param e; param p;
param lmin; param lmax;
param q; param Q{P}; param K{P}; param I{P};

var car{P, T} binary;
var level{P, T} >= lmin, <= lmax;
var under{P, T} >= 0;
var over{P, T} >= 0;
var all_under{P, T} >= 0;
var all_over{P, T} >= 0;
var lowest{T};

maximize value: sum{t in T} lowest[t] - sum{i in P, t in T} (all_under[i, t] + all_over[i, t]);

s.t. is_lowest{i in P, t in T}: lowest[t] <= level[i, t];
s.t. one_place{t in T}: sum{i in P} car[i, t] = 1;
s.t. one_bin_at_a_time{i in P, t in T: t > 1}: car[i, t] <= sum{k in P: abs(k - i) <= 1} car[k, t - 1];
s.t. start: car[p, 1] = 1;
s.t. first_level{i in P}: level[i, 1] = I[i];
s.t. first_slack{i in P}: under[i, 1] + over[i, 1] = 0;
s.t. sum_under{i in P, t in T}: all_under[i, t] = under[i, t] + (if t > 1 then all_under[i, t - 1]);
s.t. sum_over{i in P, t in T}: all_over[i, t] = over[i, t] + (if t > 1 then all_over[i, t - 1]);
s.t. balance{i in P, t in T: t < e}:
    level[i, t + 1] = level[i, t] + K[i] * (q * car[i, t] - Q[i]) + under[i, t + 1] - over[i, t + 1];

end;
