function words = flags(folder, options)
% A struct of options as flags of the command line. A matrix travels in a file.
words = {};
names = fieldnames(options);
for i = 1:numel(names)
    name = names{i};
    value = options.(name);
    flag = ['--' strrep(name, '_', '-')];
    if islogical(value) && isscalar(value)
        if value, words{end + 1} = flag; end %#ok<*AGROW>
    elseif ischar(value) || isa(value, 'string')
        words{end + 1} = [flag '=' char(value)];
    elseif ismember(name, {'objective', 'constraints'})
        error('beamee:input', ['%s must be text: a name, or a Python function as in ' ...
            '''mine.py:f''. beamee cannot call a MATLAB function.'], name);
    elseif isstruct(value)                         % 'limits', with the fields a and b
        words{end + 1} = [flag '=' beamee.internal.store(folder, name, value)];
    elseif strcmp(name, 'start') || ~isscalar(value)
        words{end + 1} = [flag '=' beamee.internal.store(folder, name, struct(name, {value}))];
    elseif ~isnumeric(value) || ~isreal(value)
        error('beamee:input', '%s must be a real number, a matrix or text', name);
    elseif ismember(name, {'p_max', 'noise', 'p_c', 'p_s', 'beam_max', 'user_max'})
        words{end + 1} = sprintf('%s=%.17gW', flag, value);
    else
        words{end + 1} = sprintf('%s=%.17g', flag, value);
    end
end
end
