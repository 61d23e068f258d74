function report = check(omega, power, varargin)
% CHECK  Is an allocation feasible and stationary, and if not, why?
%   report = beamee.check(Omega, power, 'p_max', 10, 'accuracy', 1e-3) takes Omega as
%   beamee.solve does, power(M, K) in watts, and the options of `beamee check`.
%   Among them are 'objective' and 'constraints', as for beamee.solve.
%
%   report is a struct with ok, feasible, objective, value, ee, stationarity, total_power and reasons.
%   If report.saddle is true, report.better_power(M, K) is a better allocation nearby.
[folder, cleanup] = beamee.internal.scratch(); %#ok<ASGLU>
answer = beamee.internal.store(folder, 'power', struct('power', {power}));
words = beamee.internal.problem(folder, omega, varargin);
report = beamee.internal.command(folder, [{'check'}, words, {answer}]);
if report.saddle, report.better_power = report.better_power.'; end
end
