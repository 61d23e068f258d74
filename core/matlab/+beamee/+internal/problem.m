function words = problem(folder, omega, pairs)
% The arguments that state a problem: Omega or a bank's case in a file, and then the options.
options = beamee.internal.options(pairs);
if isstruct(omega) && isfield(omega, 'format')  % as beamee stored it
    words = {beamee.internal.store(folder, 'Omega', omega)};
elseif isnumeric(omega) || iscell(omega)
    words = {beamee.internal.store(folder, 'Omega', struct('omega', {omega}))};
else
    error('beamee:input', 'Omega must be an array (N, M, K), a cell array, or a case of a bank');
end
words = [words, beamee.internal.flags(folder, options)];
end
