function result = solve(omega, varargin)
% SOLVE  Find the energy-efficient beam powers.
%   r = beamee.solve(Omega) takes Omega(N, M, K), a cell array of K matrices, or a case of a bank.
%   r = beamee.solve(Omega, 'p_max', 10, 'method', 'newton') takes the options of `beamee solve`,
%   with _ for -, and with powers in watts. 'start' is a matrix, and 'search' true or false.
%   r = beamee.solve(Omega, 'objective', 'resource_efficiency:beta=2') maximises another objective,
%   whose value is r.value. Your own is a Python function, as in 'objective', 'mine.py:f', and so are
%   your own 'constraints'.
%
%   r is a struct with power(M, K) in watts, ee in bit/Hz/J, rates, status, converged and history.
%   If r.converged is false, there is also a warning. So there is if r.saddle is true: the answer is
%   then no local optimum, and r.better_power(M, K) is a better one nearby.
[folder, cleanup] = beamee.internal.scratch(); %#ok<ASGLU>
out = fullfile(folder, 'result.mat');
words = beamee.internal.problem(folder, omega, varargin);
beamee.internal.command(folder, [{'solve'}, words, {'--out', out}]);
result = load(out);
result.converged = strcmp(result.status, 'converged');
result.saddle = isfield(result, 'saddle');
if ~result.converged
    warning('beamee:notConverged', '%s: %s', result.status, result.message);
end
end
