function found = diagnose(omega, power, values, varargin)
% DIAGNOSE  Say which of your intermediate values are wrong, and why.
%   found = beamee.diagnose(Omega, power, values, 'p_max', 10) takes Omega as beamee.solve does,
%   and a struct with your values at power(M, K). It may have any of these fields:
%
%     k_bar(N, K)   gamma(M, K)   gamma_tilde(N, K)   r_plus(K)   r_minus(K)   rates(K)   ee
%     delta(M, K)   gradient(M, K)   f6(M, K)   p1(M, K)   p2(M, K)   next_power(M, K)
%
%   It may also have the L iterates of a whole run as iterates(M, K, L), or that run's answer as
%   final_power(M, K).
%
%   found is a struct with ok, first_wrong (empty if all is right), cause, faults (the stages that
%   are wrong in themselves, the most harmful first), findings and text.
%   With no output, the text is printed.
if ~isstruct(values) || ~isscalar(values)
    error('beamee:input', 'values must be one struct, such as struct(''gamma'', gamma)');
end
[folder, cleanup] = beamee.internal.scratch(); %#ok<ASGLU>
values.power = power;
yours = beamee.internal.store(folder, 'values', values);
words = beamee.internal.problem(folder, omega, varargin);
found = beamee.internal.command(folder, [{'diagnose'}, words, {yours}]);
if nargout == 0
    disp(found.text);
    clear found
end
end
